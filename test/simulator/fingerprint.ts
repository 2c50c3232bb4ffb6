import { crc32 } from 'node:zlib';

/** All that must survive a crash, as text by key. Taking it does not count as using an entry. */
export function fingerprint(cache) {
  const state = {};
  for (const key of cache.keys()) {
    const value = cache.peek(key);
    state[`${typeof key} ${key}`] =
      value === undefined ? 'unreadable' : `${value.length} bytes, CRC ${crc32(value)}`;
  }
  return state;
}
