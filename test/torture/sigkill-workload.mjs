// The operations of a writer that is killed. Each follows from its number alone, so the parent can
// work out the state after any prefix. Plain JavaScript, so that a writer starts without a compiler.

import { crc32 } from 'node:zlib';

const KEYS = 200;

/** Applies operation `number` to a cache or a Map. */
export function applyOperation(target, number) {
  const bits = crc32(`operation ${number}`);
  const key = `key ${bits % KEYS}`;
  const kind = (bits >>> 8) % 1000;
  if (kind === 0) target.clear();
  else if (kind < 150) target.delete(key);
  else target.set(key, `${number};`.repeat(kind < 200 ? 2000 : 1 + (kind % 40)));
}
