// FIFO, LRU and LFU as built-in policies. What this adds to their definitions is the form in which
// earlier releases saved their state, and in which `snapshot` still gives it: linked lists, one for each count.

import type { SavedFields } from '../slots/image.ts';
import { DefinedPolicy } from './defined/defined-policy.ts';
import { Structures } from './defined/structures.ts';
import { fifo } from './fifo.ts';
import { countOf, lfu, MAX_COUNT, rankOf } from './lfu.ts';
import { lru } from './lru.ts';
import type { SavedState } from './saved-state.ts';
import { NONE, SlotLists } from './slot-lists.ts';

/** A definition whose state is one list, 'queue'. */
export class QueuePolicy<K> extends DefinedPolicy<K> {
  override resume(saved: SavedFields): void {
    if (saved.has('queue')) this.take(new SlotLists(1, saved.ints('queue')));
    else super.resume(saved);
  }

  protected override save(slots: number): Record<string, unknown> {
    const lists = new SlotLists(1);
    for (const slot of this.hottest()) lists.unshift(0, slot);
    return { queue: lists.save(slots) };
  }

  protected override load(saved: SavedState<K>): void {
    this.take(
      new SlotLists(1).load(saved.array('queue', Int32Array), saved.entries, (slot) =>
        saved.isLive(slot),
      ),
    );
  }

  private take(lists: SlotLists): void {
    const structures = new Structures();
    for (const slot of lists.newestFirst(0)) {
      structures.nodes.known.set(slot, true);
      structures.list('queue').moveToFront(slot);
    }
    this.adopt(structures);
  }
}

/** LRU. */
export class Lru<K> extends QueuePolicy<K> {
  constructor() {
    super(lru);
  }

  /** To LRU, a new entry in the slot of its victim is as a hit of that. */
  protected override replace(_key: K, victim: number): void {
    this.hit(victim);
  }
}

/** Never evicts. */
export class NoEviction<K> extends QueuePolicy<K> {
  constructor() {
    super(fifo, 'none');
  }

  protected override victim(): number {
    return NONE;
  }
}

/** LFU. */
export class Lfu<K> extends DefinedPolicy<K> {
  constructor() {
    super(lfu);
  }

  override resume(saved: SavedFields): void {
    if (saved.has('lists')) this.take(new SlotLists(MAX_COUNT + 1, saved.ints('lists')), saved);
    else super.resume(saved);
  }

  protected override save(slots: number): Record<string, unknown> {
    const { structures } = this;
    const lists = new SlotLists(MAX_COUNT + 1);
    const ranks = structures.heap('ranks');
    for (const slot of ranks.sorted())
      lists.push(countOf(ranks.get(slot) ?? 0, structures.counter('epoch').value), slot);
    return { lists: lists.save(slots), requests: structures.counter('requests').value };
  }

  protected override load(saved: SavedState<K>): void {
    this.take(
      new SlotLists(MAX_COUNT + 1).load(saved.array('lists', Int32Array), saved.entries, (slot) =>
        saved.isLive(slot),
      ),
      saved,
    );
  }

  private take(lists: SlotLists, saved: SavedFields): void {
    const structures = new Structures();
    structures.counter('requests').value = saved.integer('requests');
    for (let count = 0; count <= MAX_COUNT; count++) {
      for (let slot = lists.oldest(count); slot !== NONE; slot = lists.newer(slot)) {
        structures.nodes.known.set(slot, true);
        structures.heap('ranks').set(slot, rankOf(count, 0));
      }
    }
    this.adopt(structures);
  }
}
