import { LRUCache } from 'lru-cache';

export function open({ capacity }) {
  const cache = new LRUCache({ max: capacity });
  return {
    get: (key) => cache.get(key),
    set: (key, value) => void cache.set(key, value),
  };
}
