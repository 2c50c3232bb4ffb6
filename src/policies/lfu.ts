// Counts are halved at intervals, or yesterday's favourites would never leave. Halving keeps their order,
// so it changes nothing in the heap: it starts a new epoch, in which a hit is worth twice as much.

import { definePolicy } from './definition.ts';

/** No count grows past this. */
export const MAX_COUNT = 255;
/** Requests between two halvings, per entry: enough for popular entries to stand out. */
const REQUESTS_PER_ENTRY = 10;
const MIN_REQUESTS = 128;

/** Least frequently used: evicts the entry with the fewest recent hits, and of those the oldest. */
export const lfu = definePolicy('lfu', (state) => {
  const ranks = state.heap('ranks');
  const [epoch, requests] = [state.counter('epoch'), state.counter('requests')];
  const countAt = (slot: number): number => countOf(ranks.get(slot) ?? 0, epoch.value);

  function request(slot: number, count: number): void {
    ranks.set(slot, rankOf(Math.min(count, MAX_COUNT), epoch.value));
    if (++requests.value < Math.max(ranks.size * REQUESTS_PER_ENTRY, MIN_REQUESTS)) return;
    epoch.value++;
    requests.value = 0;
  }

  return {
    onGet: (slot) => request(slot, countAt(slot) + 1),
    onSet: (slot, _entry, isNew) =>
      isNew ? request(slot, 1) : ranks.set(slot, rankOf(countAt(slot), epoch.value)),
    onDelete: (slot) => ranks.remove(slot),
    evict: () => ranks.min(),
    ranking: () => ranks.sorted().reverse(),
  };
});

/** About log2((count + 1) × 2^epoch). It is linear between powers of two, and so exact in a float. */
export function rankOf(count: number, epoch: number): number {
  const exponent = 31 - Math.clz32(count + 1);
  return epoch + exponent + (count + 1) / 2 ** exponent - 1;
}

/** The count that `rank` stands for by `epoch`. */
export function countOf(rank: number, epoch: number): number {
  const exponent = Math.floor(rank);
  return Math.max(0, Math.ceil((1 + rank - exponent) * 2 ** (exponent - epoch)) - 1);
}
