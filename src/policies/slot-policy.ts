import { expectState, type Image, type SavedFields } from '../slots/image.ts';
import type { EvictionPolicy, Limits } from './policy.ts';
import { SavedState } from './saved-state.ts';
import { ListedKeys, type Room, type SlotKeys } from './slot-keys.ts';

/** A read is told as one word: the slot of a hit, or for a miss this sign bit and the rest of a hash. */
export const MISS = 1 << 31;

/** Fewer reads than this overlap by themselves. */
const FEWEST_PREFETCHED = 16;

/**
 * What the built-in and the defined policies share. They order slots, in columns, and need a key only as it is
 * inserted. So a checkpoint saves what has changed of their state, and opening reads none of it.
 */
export abstract class SlotPolicy<K> implements EvictionPolicy<K> {
  abstract readonly name: string;

  protected limits: Limits = { maxEntries: Infinity, maxBytes: Infinity };

  /** Until a cache lends its own. */
  #ownKeys: ListedKeys<K> | undefined = new ListedKeys();
  #keys: SlotKeys<K> = this.#ownKeys as SlotKeys<K>;
  /** The slot that `evict` named last, until the next removal. */
  #victim = -1;
  /** The changes that have begun and not ended. Between calls, that means that one threw. */
  #unfinished = 0;

  /** Whether a throw, as when memory runs out, has left the state half changed. */
  get isTorn(): boolean {
    return this.#unfinished > 0;
  }

  /** The limits that the state is meant for. */
  get ownLimits(): Limits {
    return this.limits;
  }

  /** Whether an overwrite that keeps the size and the cost tells it less than a hit does. */
  get discountsOverwrites(): boolean {
    return false;
  }

  /** Whether a cache drives it, and so tells it of misses too. */
  protected get hearsMisses(): boolean {
    return this.#ownKeys === undefined;
  }

  /** What its entries, whose sizes add up to `bytes`, may really take. */
  protected roomFor(bytes: number): Room {
    return this.#keys.room?.(bytes) ?? this.limits;
  }

  onGet(_key: K, slot: number): void {
    this.#unfinished++;
    this.hit(slot);
    this.#unfinished--;
  }

  onSet(key: K, slot: number, size: number, isNew: boolean, cost = 1): void {
    this.#unfinished++;
    if (isNew) this.#ownKeys?.set(slot, key);
    if (isNew) this.insert(key, slot, size, cost);
    else this.update(slot, size, cost);
    this.#unfinished--;
  }

  onDelete(_key: K, slot: number): void {
    this.deleteSlot(slot);
    this.#ownKeys?.set(slot, undefined);
  }

  evict(): K | undefined {
    const slot = this.evictSlot();
    return slot < 0 ? undefined : this.#keys.keyAt(slot);
  }

  onResize(limits: Limits): void {
    this.limits = limits;
  }

  *ranking(): Iterable<K> {
    for (const slot of this.hottest()) {
      const key = this.#keys.keyAt(slot);
      if (key !== undefined) yield key;
    }
  }

  snapshot(): unknown {
    let slots = this.#keys.slotLimit;
    while (slots > 0 && !this.#keys.isLive(slots - 1)) slots--;
    return { ...this.save?.(slots), slots, keys: this.#ownKeys?.list.slice(0, slots) ?? null };
  }

  restore(state: unknown): void {
    const saved = new SavedState<K>(state, this.#ownKeys ? undefined : this.#keys);
    expectState(this.load !== undefined);
    this.load(saved);
    if (saved.keys instanceof ListedKeys) this.#keys = this.#ownKeys = saved.keys;
  }

  /** Reads keys from the cache from now on. Returns false if it is in use already. */
  borrowKeys(keys: SlotKeys<K>): boolean {
    if (this.#ownKeys?.slotLimit !== 0) return false;
    this.#keys = keys;
    this.#ownKeys = undefined;
    return true;
  }

  /** The word that tells of a miss of `key`, if the policy has a use for that at present. */
  missOf?(key: K): number | undefined;

  /** Told together, reads can overlap their waits for memory. */
  onReads(reads: Int32Array, count: number): void {
    this.#unfinished++;
    if (count >= FEWEST_PREFETCHED) this.prefetch?.(reads, count);
    for (let i = 0; i < count; i++) {
      if (reads[i] >= 0) this.hit(reads[i]);
      else this.miss?.(reads[i]);
    }
    this.#unfinished--;
  }

  /** Like `onDelete`, for a cache that would have to read the key. */
  deleteSlot(slot: number): void {
    this.#unfinished++;
    const evicted = slot === this.#victim;
    this.#victim = -1;
    this.remove(slot, evicted);
    this.#unfinished--;
  }

  /** Like `evict`, for a cache that would only look the key up again. -1 declines. */
  evictSlot(): number {
    this.#unfinished++;
    this.#victim = this.victim();
    this.#unfinished--;
    return this.#victim;
  }

  /** Evicts an entry of size 1, and inserts `key` in its slot. Returns that, or -1. */
  replaceVictim(key: K): number {
    this.#unfinished++;
    const slot = this.victim();
    this.#victim = -1;
    if (slot >= 0) this.replace(key, slot);
    this.#unfinished--;
    return slot;
  }

  /** Has the next removal of `slot` count as an eviction, which a log says that it was. */
  nominate(slot: number): void {
    this.#victim = slot;
  }

  /** Declares the state useless until `startOver`. */
  tear(): void {
    this.#unfinished = 1;
  }

  /** Says that the throw which is about to end a call leaves the state whole. */
  protected declareWhole(): void {
    this.#unfinished = 0;
  }

  /** The entry in `from` goes on in the free slot `to`, with its place in the order. */
  moveSlot(from: number, to: number): void {
    this.#unfinished++;
    this.#victim = -1;
    this.move(from, to);
    this.#unfinished--;
  }

  /** Forgets every entry and all that it has learned. It needs no memory to speak of. */
  startOver(): void {
    this.#unfinished = 1;
    this.#victim = -1;
    this.reset();
    this.#unfinished = 0;
  }

  /** The whole state, for a checkpoint. Its columns are the policy's own, not copies. */
  abstract image(): Image;
  /** Goes on from what `image` gave under the present limits, without reading a page. */
  abstract resume(saved: SavedFields): void;
  /** Gives back the memory of the slots from `slots` on, which are all free. */
  abstract trim(slots: number): void;

  protected replace(key: K, victim: number): void {
    this.remove(victim, true);
    this.insert(key, victim, 1, 1);
  }

  protected abstract insert(key: K, slot: number, size: number, cost: number): void;
  protected abstract hit(slot: number): void;
  /** Brings what the hits among `reads` will need into the processor's cache. */
  protected prefetch?(reads: Int32Array, count: number): void;
  /** Takes what `missOf` gave. */
  protected miss?(miss: number): void;
  /** An overwrite. */
  protected abstract update(slot: number, size: number, cost: number): void;
  /** With `evicted`, the slot is the victim that this policy has just named. */
  protected abstract remove(slot: number, evicted: boolean): void;
  protected abstract move(from: number, to: number): void;
  /** The slot to evict, or -1. */
  protected abstract victim(): number;
  protected abstract hottest(): Iterable<number>;
  /** Becomes as it was when it was made, but for its limits. */
  protected abstract reset(): void;
  /** A copy of the state, for the slots below `slots`. */
  protected save?(slots: number): Record<string, unknown>;
  /** Takes over what `save` returned, in any release, or throws before changing anything. */
  protected load?(saved: SavedState<K>): void;
}
