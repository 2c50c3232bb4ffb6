import { LRUCache } from 'lru-cache';

export function open({ capacity, ttl, load }) {
  const cache = new LRUCache({ max: capacity, ttl, fetchMethod: load });
  return {
    get: (key) => cache.get(key),
    fetch: (key) => cache.fetch(key),
    set: (key, value) => void cache.set(key, value),
  };
}
