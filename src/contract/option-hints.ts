/** Names that other caches use for an option, each with what to write here. */
const HINTS = new Map([
  ['max', 'maxEntries'],
  ['maxSize', 'maxEntries or maxBytes'],
  ['sizeCalculation', 'sizeOf'],
  ['maxAge', 'ttl'],
  ['stdTTL', 'ttl'],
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
