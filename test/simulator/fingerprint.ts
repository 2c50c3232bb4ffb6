import assert from 'node:assert/strict';
import { crc32 } from 'node:zlib';
import { PARTS } from '../../src/cache/engine/store.ts';

/** What a fingerprint calls `key`. */
export const nameOf = (key) => `${typeof key} ${key}`;

/** All that must survive a crash, as text by key. Taking it does not count as using an entry. */
export function fingerprint(cache) {
  const state = {};
  for (const key of cache.keys()) {
    const entry = cache.inspect(key);
    state[nameOf(key)] = entry === undefined ? 'unreadable' : describe(entry);
  }
  return state;
}

function describe({ value, expiresAt, tags, pinned }) {
  const text = typeof value === 'number' ? value : `${value.length} bytes, CRC ${crc32(value)}`;
  return `${text}, until ${expiresAt}, tags ${tags}${pinned ? ', pinned' : ''}`;
}

/** Options under which no checkpoint is of use, since the policy asks for the whole history. */
export function replayingAll() {
  const ignore = () => undefined;
  const hooks = { onGet: ignore, onSet: ignore, onDelete: ignore, evict: ignore };
  const policy = { name: 'witness', ...hooks, snapshot: ignore, restore: ignore };
  return { policy, readOnly: true, clock: () => 0, expiry: 'lazy' };
}

/** Throws unless the blobs on `disk` are just as many as the entries of `cache` have. */
export function assertNoStrayBlobs(cache, disk) {
  const { count } = cache[PARTS].entries.stored.blobs;
  assert.equal(disk.namesIn('cache.aof.blobs').length, count, 'A blob has outlived its entry.');
}
