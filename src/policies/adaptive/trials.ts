import { capacityFor } from '../../slots/arrays.ts';
import { expectState, type SavedFields } from '../saved-state.ts';
import { Tiers, type Strategy } from './tiers.ts';

/**
 * A miniature cache of hashes for each strategy. A hash has the same slot in all that hold it, so
 * one lookup serves them all.
 */
export class Trials {
  /** How many entries each may hold. */
  capacity = 1;

  readonly #caches: readonly Tiers[];
  readonly #slots = new Map<number, number>();
  readonly #freeSlots: number[] = [];

  constructor(strategies: readonly Strategy[]) {
    this.#caches = strategies.map((strategy) => new Tiers(strategy));
  }

  /** A read, or else an overwrite. Returns a bit for each cache, set if it held the hash. */
  use(hash: number, isRead: boolean): number {
    const caches = this.#caches;
    const slot = this.#slots.get(hash) ?? this.#claim(hash);
    let hits = 0;
    for (let i = 0; i < caches.length; i++) {
      const cache = caches[i];
      if (cache.has(slot)) {
        hits |= 1 << i;
        if (isRead) cache.hit(slot);
        else cache.refresh(slot);
      } else {
        while (cache.entries >= this.capacity) this.#remove(cache, cache.victim(), true);
        cache.insert(slot, hash);
      }
    }
    return hits;
  }

  delete(hash: number): void {
    const slot = this.#slots.get(hash);
    if (slot === undefined) return;
    for (const cache of this.#caches) if (cache.has(slot)) this.#remove(cache, slot, false);
  }

  save(): Record<string, unknown> {
    const slots = this.#slots.size + this.#freeSlots.length;
    const caches = this.#caches.map((cache, i) => [`cache${i}`, cache.save(slots)] as const);
    return { ...Object.fromEntries(caches), slots, capacity: this.capacity };
  }

  /** Takes over what `save` returned, before any use. */
  load(saved: SavedFields, maxCapacity: number): void {
    const slots = saved.integer('slots', this.#caches.length * maxCapacity + 1);
    const hashes = new Map<number, number>();
    this.#caches.forEach((cache, i) => {
      cache.grow(slots);
      cache.load(saved.part(`cache${i}`), (slot) => {
        const hash = cache.hashAt(slot);
        const agrees =
          (hashes.get(slot) ?? hash) === hash && (this.#slots.get(hash) ?? slot) === slot;
        hashes.set(slot, hash);
        this.#slots.set(hash, slot);
        return agrees && slot < slots;
      });
    });
    for (let slot = 0; slot < slots; slot++) if (!hashes.has(slot)) this.#freeSlots.push(slot);
    this.capacity = saved.integer('capacity', maxCapacity);
    expectState(this.capacity > 0);
  }

  #claim(hash: number): number {
    const slot = this.#freeSlots.pop() ?? this.#slots.size;
    this.#slots.set(hash, slot);
    for (const cache of this.#caches) {
      if (slot >= cache.capacity) cache.grow(capacityFor(slot, cache.capacity));
    }
    return slot;
  }

  #remove(from: Tiers, slot: number, evicted: boolean): void {
    from.remove(slot, evicted);
    for (const cache of this.#caches) if (cache.has(slot)) return;
    this.#slots.delete(from.hashAt(slot));
    this.#freeSlots.push(slot);
  }
}
