import { crc32 } from 'node:zlib';

/** All that must survive a crash, as text by key. Taking it does not count as using an entry. */
export function fingerprint(cache) {
  const state = {};
  for (const key of cache.keys()) {
    const entry = cache.inspect(key);
    state[`${typeof key} ${key}`] = entry === undefined ? 'unreadable' : describe(entry);
  }
  return state;
}

function describe({ value, expiresAt, tags }) {
  const text = typeof value === 'number' ? value : `${value.length} bytes, CRC ${crc32(value)}`;
  return `${text}, until ${expiresAt}, tags ${tags}`;
}
