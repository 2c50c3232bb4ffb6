import type { FrozenEntries } from '../../aof/compaction/base.ts';
import type { Times } from '../../aof/format/record.ts';
import type { Key } from '../../contract/key.ts';
import type { Entries } from '../entries/entries.ts';
import type { Frozen, Places } from '../entries/places.ts';

/** What a rewrite copies. With closures in place of methods, V8 would compile each rewrite anew. */
export class EntriesAsOfNow<K extends Key, V> implements FrozenEntries {
  readonly count: number;
  readonly recordBytes: number;

  readonly #entries: Entries<K, V>;
  readonly #places: Places;
  readonly #frozen: Frozen;

  constructor(entries: Entries<K, V>, places: Places) {
    this.count = entries.size;
    this.recordBytes = places.recordBytes;
    this.#entries = entries;
    this.#places = places;
    this.#frozen = places.freeze();
  }

  addressOf(slot: number): number {
    return this.#places.frozenFrameAt(slot, this.#frozen);
  }

  isUnchanged(slot: number): boolean {
    return this.#places.isUnchanged(slot, this.#frozen);
  }

  unchanged(): Iterable<number> {
    return [...this.#entries.table.live()].filter((slot) => this.isUnchanged(slot));
  }

  timesOf(slot: number): Times | undefined {
    return this.#entries.timesAt(slot);
  }

  orderOf(slot: number): number {
    return this.#entries.table.orderAt(slot);
  }

  thaw(): void {
    this.#places.thaw(this.#frozen);
  }
}
