// Every operation is one Lua script, so that a change and its announcement are atomic.
//
// An entry is a hash: v (the encoded value) or n (a number, as text), t (tags, as JSON), c (when it
// was written), d (its deadline) and i (its idle time). A write replaces the whole hash, and so takes
// the lease from any load under way.
//
// A lease to load the entry is l (its name), r (when it was last renewed), e (its end), h (how many
// more loads have come to hold it) and o (set if they are overdue). A claim shares an overdue lease and does not take
// it away, since its holder may only be slow. The first holder to write wins, and leaves the name of
// the lease in w, by which the others know that the value is for their callers too.
//
// KEYS[1] is the shard's stream, and the other keys are entries. ARGV[1] names this call, ARGV[2] is
// the length of the history, and the script's own arguments follow. Each replies with a position in
// the stream first. Scripts are sent whole: retrying an unknown digest would reorder calls.
// The ids of changed keys come as lines of JSON, one for each entry that the stream is to get.

const ANNOUNCE = `
local function announce(ids)
  local id
  for line in string.gmatch(ids, '[^\\n]+') do
    id = redis.call('XADD', KEYS[1], 'MAXLEN', '~', ARGV[2], '*', 'o', ARGV[1], 'k', line)
  end
  redis.pcall('PUBLISH', KEYS[1], '')
  return id .. ' ' .. ARGV[1]
end`;

const HEAD = `${ANNOUNCE}
local function head()
  local last = redis.call('XREVRANGE', KEYS[1], '+', '-', 'COUNT', 1)[1]
  return last and last[1] .. ' ' .. last[2][2] or announce('[]')
end`;

const ENTRIES = `${HEAD}
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
local function live(key)
  local e = redis.call('HMGET', key, 'd', 'i')
  local at = math.min(tonumber(e[1]) or math.huge, now + (tonumber(e[2]) or math.huge))
  if at == math.huge then redis.call('PERSIST', key) else redis.call('PEXPIREAT', key, at) end
end
local function read(key, use)
  local e = redis.call('HMGET', key, 'v', 'n', 't', 'i', 'c')
  if not e[5] then return {} end
  if use and e[4] then live(key) end
  return {e[1] or '', e[2] or '', e[3] or '', e[4] and 1 or 0, redis.call('PTTL', key), now - e[5]}
end`;

/** Arguments: whether this is a use. Replies with the entries. */
export const READ = `${ENTRIES}
local entries = {}
for i = 2, #KEYS do entries[i - 1] = read(KEYS[i], ARGV[3] == '1') end
return {head(), entries}`;

/**
 * Arguments: the ids, a lease that must still be held (or none), tags, idle time, and for each entry
 * a field (none only removes), its value and its lifetime. Replies with whether it wrote.
 */
export const WRITE = `${ENTRIES}
if ARGV[4] ~= '' and redis.call('HGET', KEYS[2], 'l') ~= ARGV[4] then return {head(), 0} end
local isShared = ARGV[4] ~= '' and redis.call('HEXISTS', KEYS[2], 'h') == 1
local position = announce(ARGV[3])
for i = 2, #KEYS do
  local key, field, value, ttl = KEYS[i], unpack(ARGV, 3 * i + 1, 3 * i + 3)
  redis.call('UNLINK', key)
  if field ~= '' then
    redis.call('HSET', key, field, value, 'c', now)
    if isShared then redis.call('HSET', key, 'w', ARGV[4]) end
    if ARGV[5] ~= '' then redis.call('HSET', key, 't', ARGV[5]) end
    if ARGV[6] ~= '' then redis.call('HSET', key, 'i', ARGV[6]) end
    if ttl ~= '' then redis.call('HSET', key, 'd', now + ttl) end
    live(key)
  end
end
return {position, 1}`;

/** Arguments: the ids. Replies with a count. It deletes first, which a full Redis still allows. */
export const DELETE = `${ANNOUNCE}
local count = 0
for i = 2, #KEYS do
  count = count + redis.call('HEXISTS', KEYS[i], 'c')
  redis.call('UNLINK', KEYS[i])
end
return {announce(ARGV[3]), count}`;

/** Arguments: the ids, and the step. Replies with the entry, which is unchanged if it is no number. */
export const INCREMENT = `${ENTRIES}
local key = KEYS[2]
local e = redis.call('HMGET', key, 'v', 'n', 'c')
if e[1] then return {head(), {read(key)}} end
local position = announce(ARGV[3])
if not e[3] then
  redis.call('UNLINK', key)
  redis.call('HSET', key, 'c', now)
end
redis.call('HDEL', key, 'l', 'r', 'e', 'h', 'o', 'w')
redis.call('HSET', key, 'n', string.format('%.17g', (e[2] or 0) + ARGV[4]))
return {position, {read(key)}}`;

/** Arguments: the ids, and the lifetime (or none). Replies with whether there was an entry. */
export const EXPIRE = `${ENTRIES}
local key = KEYS[2]
if redis.call('HEXISTS', key, 'c') == 0 then return {head(), 0} end
local position = announce(ARGV[3])
if ARGV[4] == '' then redis.call('HDEL', key, 'd') else redis.call('HSET', key, 'd', now + ARGV[4]) end
live(key)
return {position, 1}`;

/**
 * Arguments: a name for the lease, its length, the age at which a value is stale (or none), and tags.
 * Replies with the entry, and the name of the lease if the caller now holds it. A time in the future
 * means that Redis's clock has gone back: such a value is stale, and such a lease is overdue.
 */
export const CLAIM = `${ENTRIES}
local key, name = KEYS[2], ARGV[3]
local entry = read(key, true)
local age, staleAge = entry[6], tonumber(ARGV[5])
if age and (not staleAge or (age >= 0 and age < staleAge)) then return {head(), {entry}} end
local lease = redis.call('HMGET', key, 'l', 'e', 'r', 'o')
if lease[1] and tonumber(lease[2]) > now then
  if not lease[4] and (tonumber(lease[3]) or 0) <= now then return {head(), {entry}} end
  name = lease[1]
  redis.call('HINCRBY', key, 'h', 1)
  redis.call('HDEL', key, 'o')
else
  redis.call('HDEL', key, 'h', 'o')
end
redis.call('HSET', key, 'l', name, 'r', now, 'e', now + ARGV[4])
if not age then
  -- The tags of every holder, so that deleteWhere finds each load.
  local held, tags = name ~= ARGV[3] and redis.call('HGET', key, 't') or '', ARGV[6]
  if string.find(held, string.sub(tags, 2, -2), 1, true) then tags = held
  elseif held ~= '' then tags = string.sub(held, 1, -2) .. ',' .. string.sub(tags, 2) end
  redis.call('HSET', key, 't', tags)
  redis.call('PEXPIRE', key, ARGV[4])
end
return {head(), {entry}, name}`;

/**
 * Arguments: the name of a lease, and how much longer it is to last. Replies with the entry, if
 * another holder has written it.
 */
export const RENEW = `${ENTRIES}
local key = KEYS[2]
if redis.call('HGET', key, 'l') == ARGV[3] then
  redis.call('HSET', key, 'r', now, 'e', now + ARGV[4])
  if redis.call('HEXISTS', key, 'c') == 0 then redis.call('PEXPIRE', key, ARGV[4]) end
end
return {head(), {redis.call('HGET', key, 'w') == ARGV[3] and read(key) or {}}}`;

/** Arguments: the name of a lease. If it has other holders, the next claim may take this place. */
export const RELEASE = `${HEAD}
local key = KEYS[2]
if redis.call('HGET', key, 'l') ~= ARGV[3] then return {head()} end
if redis.call('HINCRBY', key, 'h', -1) >= 0 then redis.call('HSET', key, 'o', 1)
elseif redis.call('HEXISTS', key, 'c') == 0 then redis.call('UNLINK', key)
else redis.call('HDEL', key, 'l', 'r', 'e', 'h', 'o') end
return {head()}`;

/** No arguments. */
export const MARK_OVERDUE = `${HEAD}
if redis.call('HEXISTS', KEYS[2], 'l') == 1 then redis.call('HSET', KEYS[2], 'o', 1) end
return {head()}`;

/** Arguments: a cursor and a pattern. Replies with the next cursor, and names, tags and presence. */
export const SCAN = `${HEAD}
local page = redis.call('SCAN', ARGV[3], 'MATCH', ARGV[4], 'COUNT', 1000)
local found = {}
for i, key in ipairs(page[2]) do
  local e = redis.call('HMGET', key, 't', 'c')
  found[i] = {key, e[1] or '', e[2] and 1 or 0}
end
return {head(), page[1], found}`;

/** Like `SCAN`, but deletes what it finds, and tells the fleet to drop the whole shard. */
export const CLEAR = `${HEAD}
local page = redis.call('SCAN', ARGV[3], 'MATCH', ARGV[4], 'COUNT', 1000)
for _, key in ipairs(page[2]) do redis.call('UNLINK', key) end
return {(#page[2] > 0 or ARGV[3] == '0') and announce('*') or head(), page[1]}`;

/** Arguments: a stream id (or none). Replies with a page of the stream from that id on, inclusive. */
export const CHANGES = `${HEAD}
local position = head()
return {position, ARGV[3] == '' and {} or redis.call('XRANGE', KEYS[1], ARGV[3], '+', 'COUNT', 1000)}`;
