// The first release kept the entries in a cold and a hot list, and ranked the hot ones first.

import { expectState } from '../../slots/image.ts';
import type { SavedState } from '../saved-state.ts';
import { historyOf, shortestGap } from './history.ts';
import { MAX_SIZE, Rows, SETTLED } from './rows.ts';

/** The lists are rings of nodes, oldest first. Nodes 0 and 1 head them, and the slots follow. */
const LISTS = 2;
const HOT = 1;

/** Rows in the order of a state that the first release saved. */
export function rowsFromTiers(saved: SavedState<unknown>, maxBytes: number): Rows {
  const newer = saved.array('lists', Int32Array);
  const words = saved.array('words', Int32Array);
  const entries = saved.integer('entries');
  // Sizes were not saved. They matter in a full cache, where this is their mean.
  const size = maxBytes < Infinity ? Math.min(Math.floor(maxBytes / entries), MAX_SIZE) : 1;
  const rows = new Rows();
  for (let list = 0; list < LISTS; list++) {
    const history = list === HOT ? historyOf(1, shortestGap(entries)) : 0;
    for (let node = newer[list]; node !== list; node = newer[node]) {
      const slot = node - LISTS;
      expectState(2 * slot + 1 < words.length && saved.isLive(slot) && !rows.has(slot));
      rows.add(slot, rows.tick(), SETTLED | history, size, words[2 * slot + 1]);
    }
  }
  expectState(rows.entries === entries && entries === saved.entries);
  return rows;
}
