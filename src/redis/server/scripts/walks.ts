// The scripts that go through a shard's keys or its stream. Redis bounds a step only by count, and
// a key may be long, so each takes small steps until it has the bytes of a page.

import { ANNOUNCE, HEAD, NOW, script, SERVER, SHORT_HISTORY } from './frame.ts';

/**
 * Arguments: a cursor, a pattern, and the bytes after which to stop. Replies with the server, the
 * next cursor and names. KEYS[2] never exists, so Redis refuses this while the slot is on two nodes.
 */
export const SCAN = script(
  [SERVER],
  `
local cursor, room, names = ARGV[4], tonumber(ARGV[6]), {}
for _ = 1, 100 do
  local step = call('SCAN', cursor, 'MATCH', ARGV[5], 'COUNT', 10)
  cursor = step[1]
  for _, name in ipairs(step[2]) do
    names[#names + 1] = name
    room = room - #name
  end
  if cursor == '0' or room <= 0 or #names >= 1000 then break end
end
return {server(), cursor, names}`,
);

/**
 * Arguments: the bytes after which to stop, and whether tags are wanted. Replies for the first
 * entries with whether each has a value, its tags, and those of a load that is to replace it.
 */
export const DESCRIBE = script(
  [],
  `
local found, room = {}, tonumber(ARGV[4])
for i = 2, #KEYS do
  local e = ARGV[5] == '1' and call('HMGET', KEYS[i], 't', 'l', 'u') or {}
  local tags, coming = e[1] or '', e[2] and e[3] or ''
  found[i - 1] = {call('HEXISTS', KEYS[i], 'c'), tags, coming}
  room = room - #tags - #coming
  if room <= 0 then break end
end
return found`,
);

/** No arguments. Removes its entries, and tells the fleet to drop every copy. Replies with the server. */
export const CLEAR = script(
  [ANNOUNCE, SERVER],
  `
evenIfFull()
announce('*', ${SHORT_HISTORY})
for i = 2, #KEYS do call('UNLINK', KEYS[i]) end
return {server()}`,
);

/**
 * Arguments: a position (or none), the bytes after which to stop, and the bytes of the longest entry
 * to send, beyond which * stands for its keys. Replies with the head, the server, its time, and what
 * follows the position, if that is still in the stream.
 */
export const CHANGES = script(
  [HEAD, NOW, SERVER],
  `
readClock()
local last, id = head(), ARGV[4]:match('^%S+')
if ARGV[4] == last then return {last, server(), now, {}} end
local step = id and call('XRANGE', KEYS[1], id, '+', 'COUNT', 2) or {}
if not step[1] or step[1][1] .. ' ' .. step[1][2][2] ~= ARGV[4] then return {last, server(), now} end
local changes, room = {}, tonumber(ARGV[5])
while step[2] do
  local longest = 0
  for i = 2, #step do
    local name, ids = step[i][2][2], step[i][2][4]
    longest = math.max(longest, #ids)
    if #ids > tonumber(ARGV[6]) then ids = '*' end
    id, room = step[i][1], room - #ids - 60
    changes[#changes + 1] = {id, name, ids}
    if room <= 0 or ids == '*' then return {last, server(), now, changes} end
  end
  step = call('XRANGE', KEYS[1], id, '+', 'COUNT', longest > 4096 and 2 or math.min(2 * #step, 32))
end
return {last, server(), now, changes}`,
);
