import { capacityFor } from '../slots/arrays.ts';
import type { EvictionPolicy, Limits } from './policy.ts';
import { SavedState } from './saved-state.ts';

/** Applied in a tight loop, hits overlap their waits for memory instead of each adding its own. */
const HIT_BATCH = 128;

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
  /** Hits wait here until the batch is full, or until anything depends on the order. */
  readonly #hits = new Int32Array(HIT_BATCH);
  #waitingHits = 0;

  onGet(_key: K, slot: number): void {
    this.#hits[this.#waitingHits++] = slot;
    if (this.#waitingHits === HIT_BATCH) this.#applyHits();
  }

  onSet(key: K, slot: number, size: number, isNew: boolean): void {
    this.#applyHits();
    if (!isNew) return this.update(slot, size);
    if (slot >= this.#capacity) this.#growTo(slot);
    if (this.#ownsKeys) this.keys[slot] = key;
    this.insert(key, slot, size);
  }

  onDelete(_key: K, slot: number): void {
    this.#applyHits();
    const evicted = slot === this.#victim;
    this.#victim = -1;
    this.remove(slot, evicted);
    if (this.#ownsKeys) this.keys[slot] = undefined;
  }

  evict(): K | undefined {
    const slot = this.evictSlot();
    return slot < 0 ? undefined : this.keys[slot];
  }

  /** @internal Like `evict`, for a cache that would only look the key up again. -1 declines. */
  evictSlot(): number {
    this.#applyHits();
    return (this.#victim = this.victim());
  }

  onResize(limits: Limits): void {
    this.#applyHits();
    this.limits = limits;
  }

  *ranking(): Iterable<K> {
    this.#applyHits();
    for (const slot of this.hottest()) yield this.keys[slot] as K;
  }

  snapshot(): unknown {
    this.#applyHits();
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
    this.keys = keys;
    this.#ownsKeys = false;
    return true;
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

  #applyHits(): void {
    const count = this.#waitingHits;
    this.#waitingHits = 0;
    for (let i = 0; i < count; i++) this.hit(this.#hits[i]);
  }

  #growTo(slot: number): void {
    if (slot < this.#capacity) return;
    this.#capacity = capacityFor(slot, this.#capacity, this.limits.maxEntries);
    if (this.#ownsKeys) this.keys.length = this.#capacity;
    this.grow(this.#capacity);
  }
}
