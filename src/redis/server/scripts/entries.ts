// An entry is a hash: v (the encoded value) or n (a number, as text), t (tags, as JSON), p (its
// cost), c (when it was written), d (its deadline) and i (its idle time). Its other fields are a
// lease, which a write takes from any load under way.
//
// Scripts that change many keys read none of them: for a client with key tracking, Redis 7.0 and
// older go through all of a script's keys at each read.
//
// The keys after the stream are entries. The ids of changed keys come as lines of JSON.

import { ANNOUNCE, HEAD, NOW, script, SERVER } from './frame.ts';

/** The fields of a lease, as arguments. */
export const LEASE_FIELDS = `'l', 'r', 'e', 'h', 'o', 'a', 'u'`;

/** `live(key)`, which sets an entry's expiry, `liveFor(key, deadline, idle)`, and `read(key, isUse)`. Both need the clock read. */
export const ENTRY = `${NOW}
local function liveFor(key, deadline, idle)
  local at = math.min(tonumber(deadline) or math.huge, now + (tonumber(idle) or math.huge))
  if at == math.huge then call('PERSIST', key) else call('PEXPIREAT', key, at) end
end
local function live(key) liveFor(key, unpack(call('HMGET', key, 'd', 'i'))) end
local function read(key, isUse)
  local e = call('HMGET', key, 'v', 'n', 't', 'p', 'i', 'c')
  if not e[6] then return {} end
  if isUse and e[5] then live(key) end
  return {e[1] or '', e[2] or '', e[3] or '', e[4] or '', e[5] and 1 or 0, call('PTTL', key), now - e[6], e[6]}
end`;

/** Arguments: whether this is a use, and the bytes after which to stop. Replies with the first entries. */
export const READ = script(
  [HEAD, ENTRY],
  `
readClock()
local entries, room = {}, tonumber(ARGV[5])
for i = 2, #KEYS do
  local entry = read(KEYS[i], ARGV[4] == '1')
  entries[i - 1] = entry
  if entry[1] then room = room - #entry[1] - #entry[3] end
  if room <= 0 then break end
end
return {head(), entries}`,
);

/**
 * Arguments: the ids, a lease that must still be held (or none), tags, idle time, cost, and for each
 * entry a field (none only removes), its value and its lifetime. Replies with whether it wrote.
 */
export const WRITE = script(
  [HEAD, ANNOUNCE, ENTRY],
  `
readClock()
local lease, common = ARGV[5], {}
if lease ~= '' and call('HGET', KEYS[2], 'l') ~= lease then return {head(), 0} end
local isShared = lease ~= '' and call('HGET', KEYS[2], 'h')
for field, value in pairs({w = isShared and lease or '', t = ARGV[6], i = ARGV[7], p = ARGV[8]}) do
  if value ~= '' then common[#common + 1] = field; common[#common + 1] = value end
end
local onlyRemoves = true
for i = 9, #ARGV, 3 do onlyRemoves = onlyRemoves and ARGV[i] == '' end
if onlyRemoves then evenIfFull() end
local position = announce(ARGV[4])
for i = 2, #KEYS do
  local key, field, value, ttl = KEYS[i], unpack(ARGV, 3 * i + 3, 3 * i + 5)
  halfWritten = key
  if field == '' then call('UNLINK', key) else
    call('HSET', key, 'c', now)
    call('HDEL', key, 'v', 'n', 't', 'p', 'd', 'i', 'w', ${LEASE_FIELDS})
    call('HSET', key, field, value, unpack(common))
    if ttl ~= '' then call('HSET', key, 'd', now + ttl) end
    liveFor(key, ttl ~= '' and now + ttl, ARGV[7])
  end
end
return {position, 1}`,
);

/** Arguments: the ids, and whether to name the server. Replies with a count, and that name. */
export const DELETE = script(
  [ANNOUNCE, SERVER],
  `
evenIfFull()
local position = announce(ARGV[4])
local count = 0
for i = 2, #KEYS do
  count = count + call('HDEL', KEYS[i], 'c')
  call('UNLINK', KEYS[i])
end
return {position, count, ARGV[5] == '1' and server() or ''}`,
);

/** Arguments: the ids, and the step. Replies with the entry, which is unchanged if it is no number. */
export const INCREMENT = script(
  [HEAD, ANNOUNCE, ENTRY],
  `
readClock()
local key = KEYS[2]
local e = call('HMGET', key, 'v', 'n', 'c')
if e[1] then return {head(), {read(key)}} end
local position = announce(ARGV[4])
call('HSET', key, 'n', string.format('%.17g', (e[2] or 0) + ARGV[5]), 'c', e[3] or now)
call('HDEL', key, 'w', ${LEASE_FIELDS})
if not e[3] then
  call('HDEL', key, 't')
  call('PERSIST', key)
end
return {position, {read(key)}}`,
);

/** Arguments: the ids, and the lifetime (or none). Replies with whether there was an entry. */
export const EXPIRE = script(
  [HEAD, ANNOUNCE, ENTRY],
  `
readClock()
local key = KEYS[2]
if call('HEXISTS', key, 'c') == 0 then return {head(), 0} end
evenIfFull()
local position = announce(ARGV[4])
if ARGV[5] == '' then call('HDEL', key, 'd') else call('HSET', key, 'd', now + ARGV[5]) end
live(key)
return {position, 1}`,
);
