// A lease to load an entry is in its hash: l (its name), r (when it was last renewed), e (its end),
// h (how many more loads have come to hold it), o (its name, if they are overdue) and a (its name,
// and those of the leases that its loader waits for). Version 1.0 replaces only l and e, which is
// why the last two say which lease they are about. The tags of its loads are in t, or in u if the
// entry has a value, and so tags of its own.
//
// A claim shares an overdue lease and does not take it away, since its holder may only be slow. The
// first holder to write wins, and leaves the name of the lease in w, by which the others know that
// the value is for their callers too.

import { MAX_TAG_CHARACTERS } from '../../../contract/limits.ts';
import { ENTRY, LEASE_FIELDS } from './entries.ts';
import { HEAD, script } from './frame.ts';

/**
 * Arguments: a name for the lease, its length, the age at which a value is stale (or none), tags, and
 * the time of writing of a value that is stale in any case (or none, or * for any). Replies with the
 * entry, whether the caller now holds the lease, and the names of the lease and of those it waits for.
 * A time in the future means that Redis's clock has gone back: such a value is stale, and such a lease
 * is overdue.
 */
export const CLAIM = script(
  [HEAD, ENTRY],
  `
readClock()
local key, name = KEYS[2], ARGV[4]
local entry = read(key, true)
local age, staleAge = entry[7], tonumber(ARGV[6])
local isFresh = age and (not staleAge or (age >= 0 and age < staleAge))
if isFresh and ARGV[8] ~= '*' and ARGV[8] ~= entry[8] then return {head(), {entry}, 0, ''} end
local tagField = age and 'u' or 't'
local holder, ends, renewed, overdue, awaited, held, others = unpack(call('HMGET', key, 'l', 'e', 'r', 'o', 'a', tagField, 'h'))
if holder and tonumber(ends) > now then
  local isOverdue = overdue == holder or (tonumber(renewed) or 0) > now
  if not isOverdue or #(held or '') > ${4 * MAX_TAG_CHARACTERS} then
    return {head(), {entry}, 0, awaited and awaited:sub(1, #holder) == holder and awaited or holder}
  end
  name = holder
  call('HSET', key, 'h', (others or 0) + 1)
else
  held = nil
end
call('HSET', key, 'l', name, 'r', now, 'e', now + ARGV[5])
if not age then halfWritten = key end
-- The tags of every holder, so that deleteWhere finds each load.
local tags = ARGV[7]
if held and held:find(tags:sub(2, -2), 1, true) then tags = held
elseif held and held ~= '' then tags = held:sub(1, -2) .. ',' .. tags:sub(2) end
call('HSET', key, tagField, tags)
if not age then call('PEXPIRE', key, ARGV[5]) end
call('HDEL', key, 'o', name == holder and 'o' or 'h')
return {head(), {entry}, 1, name}`,
);

/**
 * Arguments: the name of a lease, how much longer it is to last, and the field a. Replies with the
 * entry, if another holder has written it.
 */
export const RENEW = script(
  [HEAD, ENTRY],
  `
readClock()
local key = KEYS[2]
if call('HGET', key, 'l') == ARGV[4] then
  evenIfFull()
  call('HSET', key, 'r', now, 'e', now + ARGV[5], 'a', ARGV[6])
  if call('HEXISTS', key, 'c') == 0 then call('PEXPIRE', key, ARGV[5]) end
end
return {head(), {call('HGET', key, 'w') == ARGV[4] and read(key) or {}}}`,
);

/** Arguments: the name of a lease. If it has other holders, the next claim may take this place. */
export const RELEASE = script(
  [],
  `
local key = KEYS[2]
if call('HGET', key, 'l') ~= ARGV[4] then return {} end
evenIfFull()
local others = tonumber(call('HGET', key, 'h')) or 0
if others > 0 then call('HSET', key, 'h', others - 1, 'o', ARGV[4])
elseif call('HEXISTS', key, 'c') == 0 then call('UNLINK', key)
else call('HDEL', key, ${LEASE_FIELDS}) end
return {}`,
);

/** No arguments. */
export const MARK_OVERDUE = script(
  [],
  `
local holder = call('HGET', KEYS[2], 'l')
if holder then
  evenIfFull()
  call('HSET', KEYS[2], 'o', holder)
end
return {}`,
);
