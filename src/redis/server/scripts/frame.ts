// Every operation is one Lua script, so that a change and its announcement are atomic.
//
// KEYS[1] is the shard's stream. ARGV[1] names this call, ARGV[2] and ARGV[3] bound the stream, and
// the script's own arguments follow. Scripts are sent whole: retrying an unknown digest would
// reorder calls. They keep to two rules of Redis:
//
// - While a slot is being moved, a script starts only if its declared keys are all on one node, and
//   may touch no key that is not there. So it touches only declared keys, and none that it has removed.
// - A full Redis refuses only a script's first write, and only one that may take memory. So what
//   must work on a full Redis begins with `evenIfFull`, a write that does nothing.

/** The code of the error for a script that failed after it had announced a change. */
export const PARTLY = 'PARTLY';

/** What a stream is cut to when its memory is better used: enough for the nodes that keep up. */
export const SHORT_HISTORY = 100;

const START = `local doing, hasChanged, notice, halfWritten
local function call(...) doing = ... return redis.call(...) end
local function evenIfFull() call('PERSIST', KEYS[1]) end`;

/** Redis does not always say which command failed, nor give the same code for the same cause. */
const END = `if ok then return {reply, notice} end
local why = (type(reply) == 'table' and reply.err or reply) .. ' (' .. tostring(doing) .. ')'
if halfWritten then redis.pcall('UNLINK', halfWritten) end
if why:find('OOM ') then redis.pcall('XTRIM', KEYS[1], 'MAXLEN', ${SHORT_HISTORY}) end
if why:find('non local key') then why = 'TRYAGAIN ' .. why
elseif why:find('user executing') or why:find('ACL failure') then why = 'NOPERM ' .. why
elseif not why:find('^%u%u%u+ ') then why = 'ERR ' .. why end
return {err = (hasChanged and '${PARTLY} ' or '') .. why}`;

/**
 * A script that may use the functions of `parts`. It replies with what `body` returns and, if it has
 * announced a change, with the outcome of publishing that.
 */
export function script(parts: readonly string[], body: string): string {
  return [START, ...parts, `local ok, reply = pcall(function()${body}\nend)`, END].join('\n');
}

/** `now`, in milliseconds. */
export const NOW = `local now
local function readClock()
  local time = call('TIME')
  now = time[1] * 1000 + math.floor(time[2] / 1000)
end`;

/** `head()`, the position of the stream's last entry: its id, and the name of the call that made it. */
export const HEAD = `local function head()
  local last = call('XREVRANGE', KEYS[1], '+', '-', 'COUNT', 1)[1]
  if last then return last[1] .. ' ' .. last[2][2] end
  evenIfFull()
  return call('XADD', KEYS[1], '*', 'o', ARGV[1], 'k', '[]') .. ' ' .. ARGV[1]
end`;

/**
 * `announce(ids)`, which adds an entry for each line of `ids` and returns the last position. It sets
 * `notice` to the error that `PUBLISH` gave, or to an empty string.
 *
 * Redis trims a stream only by count, so each entry counts the entries (n) and the bytes (b) of the
 * present lap. The entry that ends a lap cuts off all that came before that lap. Entries of version
 * 1.0 have no counts, and are measured by whoever writes next.
 */
export const ANNOUNCE = `local function announce(ids, history)
  local lap, entries, bytes = tonumber(ARGV[3]), 0, 0
  local last = call('XREVRANGE', KEYS[1], '+', '-', 'COUNT', 1)[1]
  while last and not last[2][6] and entries < 1000 and bytes < lap do
    entries, bytes = entries + 1, bytes + #last[2][4] + 40
    last = call('XREVRANGE', KEYS[1], last[1], '-', 'COUNT', 2)[2]
  end
  if last and last[2][6] then entries, bytes = entries + last[2][6], bytes + last[2][8] end
  local id
  for line in ids:gmatch('[^\\n]+') do
    local how, keep = history and '=' or '~', history or ARGV[2]
    entries, bytes = entries + 1, bytes + #line + 40
    if bytes >= lap then how, keep, entries, bytes = '=', math.min(entries + 1, tonumber(keep)), 0, 0 end
    id = call('XADD', KEYS[1], 'MAXLEN', how, keep, '*', 'o', ARGV[1], 'k', line, 'n', entries, 'b', bytes)
    hasChanged = true
  end
  local published = redis.pcall('PUBLISH', KEYS[1], '')
  notice = type(published) == 'table' and published.err or ''
  return id .. ' ' .. ARGV[1]
end`;

/**
 * `server()`, which differs after a restart, a failover or a move of the slot. Where `INFO` is not
 * allowed, or is disabled, the address of a table stands in, which the system chooses anew for each process.
 */
export const SERVER = `local function server()
    local known, may = true, true
  if redis.REDIS_VERSION_NUM then known, may = pcall(redis.acl_check_cmd, 'INFO', 'replication') end
  local info = known and may and redis.pcall('INFO', 'replication')
  return type(info) == 'string' and info:match('master_replid:(%x+)') or tostring(redis)
end`;
