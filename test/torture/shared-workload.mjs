// The writes of openers that share a cache and are killed. Plain JavaScript, so that a writer starts
// without a compiler.
//
// Each lane has one writer at a time, which stores the number of its last step in the same batch as
// the step itself. So the contents say which prefix of each lane they hold. Between steps, all lanes
// add to one counter.

import { crc32 } from 'node:zlib';

export const LANES = 4;
const KEYS_PER_LANE = 20;

/** The entry that step `number` of `lane` stores. Some span frames, and a few have a file of their own. */
export function entryOf(lane, number) {
  const bits = crc32(`${lane} ${number}`) >>> 8;
  const value = `${number};`.repeat(bits % 50 === 0 ? 3000 : 1 + (bits % 40));
  return [`${lane} ${number % KEYS_PER_LANE}`, bits % 499 === 0 ? value.padEnd(2 ** 20) : value];
}

/** All entries of `lane` after `steps` steps. */
export function entriesAfter(lane, steps) {
  const length = Math.min(steps, KEYS_PER_LANE);
  return Array.from({ length }, (_, back) => entryOf(lane, steps - back));
}
