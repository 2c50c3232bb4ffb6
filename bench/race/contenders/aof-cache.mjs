import { Cache } from '../../../dist/index.mjs';

export async function open({ capacity, directory, durability, policy, ttl, load }) {
  const options = { maxEntries: capacity, ...(policy && { policy }), ...(ttl && { ttl }) };
  const cache = directory
    ? await Cache.open(directory, { ...options, flush: durability })
    : new Cache(options);

  return {
    get: (key) => cache.get(key),
    fetch: (key) => cache.fetch(key, load),
    set: (key, value) => void cache.set(key, value),
    setStream: (key, source) => cache.setStream(key, source),
    getStream: (key) => cache.getStream(key),
    flush: () => cache.flush(),
    settle: () => cache.compact(),
    compactions: () => cache.stats().compactions,
    close: () => cache.close(),
  };
}
