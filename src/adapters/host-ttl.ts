// Hosts pass a `ttl` on unchecked, often straight from the environment. Their own stores test it
// for truth and hand it to Redis, so they read digits as a number, and NaN or null as no `ttl`.

/**
 * The number that `ttl` spells, `undefined` if it is unset, and otherwise `ttl` unchanged, for the
 * cache to check.
 */
export function readTtl(ttl: unknown): unknown {
  const text = typeof ttl === 'string' || typeof ttl === 'bigint' ? String(ttl).trim() : undefined;
  if (text === undefined)
    return ttl === null || ttl === false || Number.isNaN(ttl) ? undefined : ttl;
  if (text === '') return undefined;
  return Number.isNaN(Number(text)) ? ttl : Number(text);
}
