import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { LRUCache } from 'lru-cache';

/** lru-cache made to outlive its process the usual way: saved on close, loaded on open. */
export function open({ capacity, directory }) {
  const path = join(directory, 'dump.json');
  const cache = new LRUCache({ max: capacity });
  if (existsSync(path)) cache.load(JSON.parse(readFileSync(path, 'utf8')));

  return {
    get: (key) => cache.get(key),
    set: (key, value) => void cache.set(key, value),
    close() {
      // The same array as `dump()`, which builds it with `unshift` and so takes quadratic time.
      const dump = Array.from(cache.rentries(), ([key, value]) => [key, { value }]);
      writeFileSync(path, JSON.stringify(dump));
    },
  };
}
