import { LRUMapWithDelete } from 'mnemonist';

/** Of mnemonist's four LRU caches, this is the one with both `Map` keys and `delete`, like ours. */
export function open({ capacity }) {
  const cache = new LRUMapWithDelete(capacity);
  return {
    get: (key) => cache.get(key),
    set: (key, value) => void cache.set(key, value),
  };
}
