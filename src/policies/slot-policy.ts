import { capacityFor } from '../slots/arrays.ts';
import type { EvictionPolicy, Limits } from './policy.ts';
import { SavedState } from './saved-state.ts';

/**
 * What the built-in policies share. They order slots, in typed arrays, and need a key only to name
 * a victim.
 */
export abstract class SlotPolicy<K> implements EvictionPolicy<K> {
  abstract readonly name: string;

  /** @internal The key in each slot. */
  protected keys: (K | undefined)[] = [];
  /** @internal */
  protected limits: Limits = { maxEntries: Infinity, maxBytes: Infinity };

  #capacity = 0;
  #ownsKeys = true;
  /** The slot that `evict` named last, until the next removal. */
  #victim = -1;
  /** The changes that have begun and not ended. Between calls, that means that one threw. */
  #unfinished = 0;
  /** The state as it was before any use. */
  #blank: unknown;

  /** @internal Whether a throw, as when memory runs out, has left the state half changed. */
  get isTorn(): boolean {
    return this.#unfinished > 0;
  }

  onGet(_key: K, slot: number): void {
    this.#unfinished++;
    this.hit(slot);
    this.#unfinished--;
  }

  /** @internal In a tight loop, hits overlap their waits for memory instead of each adding its own. */
  onHits(slots: Int32Array, count: number): void {
    this.#unfinished++;
    for (let i = 0; i < count; i++) this.hit(slots[i]);
    this.#unfinished--;
  }

  onSet(key: K, slot: number, size: number, isNew: boolean): void {
    if (slot >= this.#capacity) this.#growTo(slot);
    this.#unfinished++;
    if (isNew && this.#ownsKeys) this.keys[slot] = key;
    if (isNew) this.insert(key, slot, size);
    else this.update(slot, size);
    this.#unfinished--;
  }

  onDelete(_key: K, slot: number): void {
    this.#unfinished++;
    const evicted = slot === this.#victim;
    this.#victim = -1;
    this.remove(slot, evicted);
    if (this.#ownsKeys) this.keys[slot] = undefined;
    this.#unfinished--;
  }

  evict(): K | undefined {
    const slot = this.evictSlot();
    return slot < 0 ? undefined : this.keys[slot];
  }

  /** @internal Like `evict`, for a cache that would only look the key up again. -1 declines. */
  evictSlot(): number {
    this.#unfinished++;
    this.#victim = this.victim();
    this.#unfinished--;
    return this.#victim;
  }

  onResize(limits: Limits): void {
    this.limits = limits;
  }

  *ranking(): Iterable<K> {
    for (const slot of this.hottest()) yield this.keys[slot] as K;
  }

  snapshot(): unknown {
    const slots = this.keys.findLastIndex((key) => key !== undefined) + 1;
    return { ...this.save(slots), slots, keys: this.#ownsKeys ? this.keys.slice(0, slots) : null };
  }

  restore(state: unknown): void {
    const saved = new SavedState<K>(state, this.#ownsKeys ? undefined : this.keys);
    this.#growTo(saved.slots - 1);
    this.load(saved);
    if (this.#ownsKeys) saved.keys.forEach((key, slot) => (this.keys[slot] = key));
  }

  /**
   * @internal Reads keys from the cache's own array. That saves a copy of every key in memory and
   * in each snapshot. Returns false if the policy is in use already.
   */
  borrowKeys(keys: (K | undefined)[]): boolean {
    if (!this.#ownsKeys || this.#capacity > 0) return false;
    this.#blank = { ...this.save(0), slots: 0 };
    this.keys = keys;
    this.#ownsKeys = false;
    return true;
  }

  /** @internal Forgets all that it has learned, and takes in `entries` as if they were new. */
  startOver(entries: Iterable<[K, number]>, sizeAt: (slot: number) => number): void {
    this.load(new SavedState<K>(this.#blank, []));
    this.#victim = -1;
    for (const [key, slot] of entries) this.insert(key, slot, sizeAt(slot));
    this.#unfinished = 0;
  }

  /** @internal Makes room for the slots below `capacity`. */
  protected abstract grow(capacity: number): void;
  /** @internal */
  protected abstract insert(key: K, slot: number, size: number): void;
  /** @internal */
  protected abstract hit(slot: number): void;
  /** @internal An overwrite. */
  protected abstract update(slot: number, size: number): void;
  /** @internal With `evicted`, the slot is the victim that this policy has just named. */
  protected abstract remove(slot: number, evicted: boolean): void;
  /** @internal The slot to evict, or -1. */
  protected abstract victim(): number;
  /** @internal */
  protected abstract hottest(): Iterable<number>;
  /** @internal A copy of the state, for the slots below `slots`. */
  protected abstract save(slots: number): Record<string, unknown>;
  /** @internal Takes over what `save` returned, or throws before changing anything. */
  protected abstract load(saved: SavedState<K>): void;

  #growTo(slot: number): void {
    if (slot < this.#capacity) return;
    const capacity = capacityFor(slot, this.#capacity, this.limits.maxEntries);
    this.grow(capacity);
    if (this.#ownsKeys) this.keys.length = capacity;
    this.#capacity = capacity;
  }
}
