/** Names that other caches use for an option, each with what to write here. */
const HINTS = new Map([
  ['max', 'maxEntries'],
  ['maxSize', 'maxEntries or maxBytes'],
  ['sizeCalculation', 'sizeOf'],
  ['maxAge', 'ttl'],
  ['stdTTL', "ttl, in milliseconds and not seconds: 60 there is '60s' here"],
  ['checkperiod', 'expiry, whose default drops entries as they expire'],
  ['useClones', 'structuredClone where you change a value, since the cache never clones'],
  ['maxKeys', "maxEntries, with policy: 'none' to refuse rather than evict"],
  ['lruSize', 'maxEntries'],
  ['persistInterval', 'flushInterval'],
  ['cacheDir', 'Cache.open(directory)'],
  ['forceRefresh', 'force'],
  ['updateAgeOnGet', 'idle'],
  ['allowStale', 'fetch with refreshAfter'],
  ['fetchMethod', 'fetch or wrap'],
  ['dispose', "the 'remove' event"],
  ['dir', 'Cache.open(directory)'],
  ['directory', 'Cache.open(directory)'],
  ['path', 'Cache.open(directory)'],
]);

/** What someone who wrote the unknown option `name` probably wants. */
export function hintFor(name: string, known: readonly string[]): string | undefined {
  return known.find((each) => each.toLowerCase() === name.toLowerCase()) ?? HINTS.get(name);
}
