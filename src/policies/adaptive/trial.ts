import type { SavedFields } from '../saved-state.ts';
import { capacityFor } from '../../slots.ts';
import { Tiers, type Strategy } from './tiers.ts';

/** A miniature cache of hashes, which shows how one strategy would fare. */
export class Trial {
  /** Hits, of which the older count for less. */
  score = 0;

  readonly #tiers: Tiers;
  readonly #slots = new Map<number, number>();
  readonly #freeSlots: number[] = [];

  constructor(strategy: Strategy) {
    this.#tiers = new Tiers(strategy);
  }

  /** A request, to a cache of `capacity` entries. Returns whether it was a hit. */
  request(hash: number, capacity: number): boolean {
    const slot = this.#slots.get(hash);
    if (slot === undefined) this.#insert(hash, capacity);
    else this.#tiers.hit(slot);
    return slot !== undefined;
  }

  overwrite(hash: number, capacity: number): void {
    const slot = this.#slots.get(hash);
    if (slot === undefined) this.#insert(hash, capacity);
    else this.#tiers.refresh(slot);
  }

  delete(hash: number): void {
    const slot = this.#slots.get(hash);
    if (slot !== undefined) this.#remove(slot, false);
  }

  save(): Record<string, unknown> {
    const tiers = this.#tiers;
    const slots = tiers.entries + this.#freeSlots.length;
    return { ...tiers.save(slots), slots, entries: tiers.entries, score: this.score };
  }

  /** Takes over what `save` returned, in a trial that has had no requests. */
  load(saved: SavedFields): void {
    const tiers = this.#tiers;
    const slots = saved.integer('slots', saved.array('words', Int32Array).length / 2);
    tiers.load(saved, saved.integer('entries'), (slot) => {
      const hash = tiers.hashAt(slot);
      return slot < slots && !this.#slots.has(hash) && Boolean(this.#slots.set(hash, slot));
    });
    const taken = new Set(this.#slots.values());
    for (let slot = 0; slot < slots; slot++) if (!taken.has(slot)) this.#freeSlots.push(slot);
    this.score = saved.number('score');
  }

  #insert(hash: number, capacity: number): void {
    const tiers = this.#tiers;
    while (tiers.entries >= capacity) this.#remove(tiers.victim(), true);
    const slot = this.#freeSlots.pop() ?? tiers.entries;
    if (slot >= tiers.capacity) tiers.grow(capacityFor(slot, tiers.capacity));
    tiers.insert(slot, hash);
    this.#slots.set(hash, slot);
  }

  #remove(slot: number, evicted: boolean): void {
    this.#slots.delete(this.#tiers.hashAt(slot));
    this.#tiers.remove(slot, evicted);
    this.#freeSlots.push(slot);
  }
}
