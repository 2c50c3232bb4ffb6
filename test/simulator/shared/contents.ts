// The contents of a cache as a Map in order of insertion, from each key to a number or a description.

import { crc32 } from 'node:zlib';
import { SYSTEM } from '../../../src/cache/options/settings.ts';
import { Cache } from '../../../src/index.ts';
import { Machine } from '../machine.ts';

export function describe(value, tags = []) {
  return typeof value === 'number' ? value : `${value.length}/${crc32(value)}/${tags}`;
}

/** Taking them does not count as using an entry. */
export function contentsOf(cache) {
  const contents = new Map();
  for (const key of cache.keys()) {
    const entry = cache.inspect(key);
    contents.set(key, entry === undefined ? 'unreadable' : describe(entry.value, entry.tags));
  }
  return contents;
}

/** What a newcomer finds on `disk`. It changes nothing, and throws if there is damage. */
export function contentsOn(disk, options, random) {
  if (![...disk.live.keys()].some((name) => /^cache\.aof($|\.old|\.\d)/.test(name)))
    return new Map();
  const view = Cache.openSync('/simulated', {
    ...options,
    readOnly: true,
    onDamage: 'throw',
    expiry: 'lazy',
    [SYSTEM]: new Machine(disk, random),
  });
  try {
    return contentsOf(view);
  } finally {
    void view.close();
  }
}

export function textOf(contents) {
  let text = '';
  for (const [key, description] of contents) text += `${key}=${description} `;
  return text;
}
