// Making room for writes. Expired entries go first, and then the policy's victims.

import type { Key } from '../../contract/key.ts';
import type { Limits } from '../../contract/limits.ts';
import { IntColumn } from '../../slots/column.ts';
import { ABSENT } from '../entries/entry-table.ts';
import type { RemovalReason } from '../events.ts';
import type { Expiry } from '../expiry/expiry.ts';
import type { Write } from '../writing/encoder.ts';
import { estimateEntry } from '../writing/estimate.ts';
import type { Operation, Step } from './operation.ts';
import type { Parts } from './parts.ts';
import { Put, Removal, Replacement } from './steps.ts';

/** Removes entries, inside an operation. Room is made while nothing is staged yet. */
export class Room<K extends Key, V> {
  readonly #parts: Parts<K, V>;
  readonly #operation: Operation<K, V>;
  readonly #expiry: Expiry<K, V>;

  constructor(parts: Parts<K, V>, operation: Operation<K, V>, expiry: Expiry<K, V>) {
    this.#parts = parts;
    this.#operation = operation;
    this.#expiry = expiry;
  }

  /** Throws unless an empty cache could hold `writes`. Returns their size. */
  assertCanHold(writes: readonly Write<K, V>[]): number {
    const bytes = writes.reduce((sum, write) => sum + this.#sizeOf(write), 0);
    const what = writes.length === 1 ? 'The entry' : 'The batch';
    this.#parts.eviction.assertCanHold(what, writes.length, bytes);
    return bytes;
  }

  /** Like `assertCanHold`, without the array. */
  assertCanHoldOne(write: Write<K, V>): void {
    this.#parts.eviction.assertCanHold('The entry', 1, this.#sizeOf(write));
  }

  /** An expired entry is not there to be replaced, and goes before any live one is evicted. */
  dropExpired(writes: readonly Write<K, V>[], bytes: number): void {
    const { eviction } = this.#parts;
    this.#expiry.expireAny(writes.map(({ key }) => key));
    this.#expiry.purge(() => eviction.lacksRoom(writes.length, bytes));
  }

  /** Evicts until the entry fits, and returns the step that stores it. That may evict the last. */
  makeFor(write: Write<K, V>): Step<K, V> {
    const { key, size } = write;
    const { entries, eviction } = this.#parts;
    let present = entries.table.findAgain(key);
    write.hash = entries.table.lastHash;
    while (
      present === ABSENT
        ? eviction.lacksRoom(1, size)
        : eviction.lacksRoom(0, size - entries.sizes.at(present))
    ) {
      const victim = eviction.requireVictim();
      if (present === ABSENT && this.#canReplace(victim, size))
        return new Replacement(write, victim);
      if (victim === present) present = ABSENT;
      this.#evict(victim);
    }
    return new Put(write, present);
  }

  /** All room is made first, so that no entry of the batch is evicted for another. */
  makeForAll(writes: readonly Write<K, V>[]): void {
    const { eviction } = this.#parts;
    const { table, sizes } = this.#parts.entries;
    const overwritten = new Set<number>();
    let bytes = 0;
    for (const write of writes) {
      const { key, size } = write;
      const present = table.find(key);
      write.hash = table.lastHash;
      if (present !== ABSENT) overwritten.add(present);
      bytes += present === ABSENT ? size : size - sizes.at(present);
    }
    while (eviction.lacksRoom(writes.length - overwritten.size, bytes)) {
      const victim = eviction.requireVictim();
      const size = sizes.at(victim);
      this.#evict(victim);
      if (overwritten.delete(victim)) bytes += size;
    }
  }

  /** Removes entries until the cache is within its limits. Returns false if the policy declines. */
  trim(): boolean {
    this.purge();
    return this.evictDownTo(this.#parts.eviction.limits);
  }

  /** The first half of `trim`, during which user code may run other operations. */
  purge(): void {
    this.#expiry.purge();
  }

  /** The second half. */
  evictDownTo(limits: Limits): boolean {
    const { eviction } = this.#parts;
    while (eviction.exceeds(limits)) {
      const victim = eviction.victim();
      if (victim === ABSENT) return false;
      this.#evict(victim);
    }
    return true;
  }

  /** Stages the removal of the entries of `keys`, and returns how many there are. */
  stageRemovals(keys: readonly K[], reason: RemovalReason): number {
    const seen = keys.length > 1 ? new IntColumn() : undefined;
    let count = 0;
    for (const key of keys) {
      const slot = this.#parts.entries.slotOf(key);
      if (slot === ABSENT || (seen && (seen.get(slot >>> 5) & (1 << slot)) !== 0)) continue;
      seen?.set(slot >>> 5, seen.get(slot >>> 5) | (1 << slot));
      this.#operation.add(new Removal(slot, reason));
      count++;
    }
    return count;
  }

  /** User code may have set the first limit in bytes since `write` was encoded. */
  #sizeOf(write: Write<K, V>): number {
    if (!write.isMeasured && this.#parts.entries.sizes.isMeasured)
      write.size = estimateEntry(write.key, write.value);
    return write.size;
  }

  /** Whether a new entry of `size` needs no other victim, and would be given the slot of this one. */
  #canReplace(victim: number, size: number): boolean {
    const { entries, eviction, events } = this.#parts;
    if (eviction.own === undefined || events.watchesEntries || !entries.canSupplant) return false;
    const { maxEntries, maxBytes } = eviction.limits;
    if (entries.size !== entries.slotLimit || entries.size > maxEntries) return false;
    return (
      maxBytes === Infinity || entries.sizes.total - entries.sizes.at(victim) + size <= maxBytes
    );
  }

  #evict(victim: number): void {
    this.#operation.take(new Removal(victim, 'evicted'));
  }
}
