// What a policy could do if it knew every request to come. As in a cache, each missed key is stored.

import type { Trace } from './trace.ts';

const NEVER = -1;

/** The limits of what any policy can make of one trace. */
export class Optimum {
  readonly #trace: Trace;
  /** When each request's key is next asked for. */
  readonly #next: Int32Array;

  constructor(trace: Trace) {
    const { requests, keys } = trace;
    const upcoming = new Int32Array(keys.length).fill(NEVER);
    this.#trace = trace;
    this.#next = new Int32Array(requests.length);
    for (let now = requests.length - 1; now >= 0; now--) {
      this.#next[now] = upcoming[requests[now]];
      upcoming[requests[now]] = now;
    }
  }

  /** The most hits within `limit`. With sizes, finding that is NP-hard, and this is an upper bound. */
  hits(limit: number): number {
    const { sizes } = this.#trace;
    return sizes ? this.#cheapestHits(limit, sizes) : this.hitBytes(limit);
  }

  /**
   * Belady's rule ("A study of replacement algorithms for a virtual-storage computer", 1966): evict
   * what is next asked for farthest away. It is applied to single bytes, so that it may keep part of
   * an entry, which no cache can. Without sizes, an entry is one byte and the result exact.
   */
  hitBytes(limit: number): number {
    const { requests, keys, sizes } = this.#trace;
    const held = new Float64Array(keys.length);
    // An entry is known by the time of its next request. Past times stay in the heap, at the bottom.
    const times = new MaxHeap(requests.length);
    let free = limit;
    let hit = 0;
    for (let now = 0; now < requests.length; now++) {
      const id = requests[now];
      const size = sizes?.[id] ?? 1;
      if (size > limit) continue;
      hit += held[id];
      free += held[id];
      held[id] = 0;
      while (free < size) {
        const victim = requests[times.largest];
        const taken = Math.min(held[victim], size - free);
        held[victim] -= taken;
        free += taken;
        if (held[victim] === 0) times.pop();
      }
      if (this.#next[now] === NEVER) continue;
      held[id] = size;
      free -= size;
      times.push(this.#next[now]);
    }
    return hit;
  }

  /**
   * A hit costs its size times the wait for it, and a cache has its limit times the length of the
   * trace to spend, so none has more hits than that buys of the cheapest. This is the PFOO-L of
   * Berger, Beckmann and Harchol-Balter ("Practical bounds on optimal caching with variable object
   * sizes", 2018).
   */
  #cheapestHits(limit: number, sizes: readonly number[]): number {
    const { requests } = this.#trace;
    const costs = new Float64Array(requests.length);
    let count = 0;
    this.#next.forEach((next, now) => {
      const size = sizes[requests[now]];
      if (next !== NEVER && size <= limit) costs[count++] = size * (next - now);
    });
    let budget = limit * requests.length;
    const unaffordable = costs
      .subarray(0, count)
      .sort()
      .findIndex((cost) => (budget -= cost) < 0);
    return unaffordable < 0 ? count : unaffordable;
  }
}

class MaxHeap {
  readonly #items: Int32Array;
  #length = 0;

  constructor(capacity: number) {
    this.#items = new Int32Array(capacity);
  }

  get largest(): number {
    return this.#items[0];
  }

  push(item: number): void {
    const items = this.#items;
    let at = this.#length++;
    for (; at > 0 && items[(at - 1) >> 1] < item; at = (at - 1) >> 1) {
      items[at] = items[(at - 1) >> 1];
    }
    items[at] = item;
  }

  pop(): void {
    const items = this.#items;
    const last = items[--this.#length];
    let at = 0;
    for (let child = 1; child < this.#length; at = child, child = 2 * at + 1) {
      if (child + 1 < this.#length && items[child + 1] > items[child]) child++;
      if (items[child] <= last) break;
      items[at] = items[child];
    }
    items[at] = last;
  }
}
