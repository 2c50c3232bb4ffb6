import { Kind } from '../../aof/format/record.ts';
import { malformed, type RecordReader } from '../../aof/format/record-reader.ts';
import type { Replayer } from '../../aof/recovery/replay.ts';
import type { Key } from '../../contract/key.ts';
import type { Entries } from '../entries/entries.ts';
import type { Details } from '../entries/entry-index.ts';
import { ABSENT } from '../entries/entry-table.ts';
import type { Parts } from '../store/parts.ts';
import { PolicyReplay } from './policy-replay.ts';

const NO_DETAILS: Details = { times: undefined, tags: undefined };

/** Fills the parts of a store from the records of its log. It evicts nothing and fires no events. */
export class StoreReplayer<K extends Key, V> implements Replayer {
  /** The size of the last saved policy state. */
  policyStateBytes = 0;
  /** The entries' revision as of the state that the policy took over, or of an empty log. */
  savedRevision = 0;

  readonly #parts: Parts<K, V>;
  readonly #entries: Entries<K, V>;
  readonly #policy: PolicyReplay<K, V>;
  #damaged = false;
  #sizeOfFailed = false;

  constructor(parts: Parts<K, V>, persistReads: boolean) {
    this.#parts = parts;
    this.#entries = parts.entries;
    this.#policy = new PolicyReplay(parts, persistReads);
  }

  begin(log: { readonly damaged: boolean; readonly hasPolicyState: boolean }): void {
    this.#damaged = log.damaged;
    this.#policy.begin(log.hasPolicyState);
  }

  apply(record: RecordReader): void {
    const { kind, slot } = record;
    if (kind === Kind.Put) return this.#put(record);
    if (kind === Kind.Clear) return this.#clear();
    if (kind === Kind.Policy) return this.#restorePolicy(record);
    // The entry may have been lost to damage, or left out of a rewrite that could not read it.
    if (!this.#entries.table.isLive(slot)) return;
    if (kind === Kind.Delete || kind === Kind.Evict) this.#remove(slot, kind === Kind.Evict);
    else if (kind === Kind.Retime) this.#entries.requireDeadlines().set(slot, record.times());
    else if (kind === Kind.Hit) this.#hit(slot, record.usedAt());
  }

  isLive(slot: number): boolean {
    return this.#entries.table.isLive(slot);
  }

  end(): void {
    this.#entries.table.findFreeSlots();
    this.#policy.end();
  }

  #put(record: RecordReader): void {
    const { table } = this.#entries;
    const { slot } = record;
    if (this.#damaged) this.#resolveConflicts(slot, record.key() as K);
    const isNew = !table.isLive(slot);
    const key = isNew ? (record.key() as K) : table.keyAt(slot);
    const size = this.#sizeOf(record, key);
    const entries = table.slots.size;
    const details =
      record.hasTimes || record.hasTags
        ? { times: record.times(), tags: record.tags() }
        : NO_DETAILS;
    this.#entries.reserve(slot, details);
    this.#entries.put(slot, key, isNew, size, details);
    if (isNew && table.slots.size === entries) throw malformed();
    this.#policy.put(slot, key, size, isNew);
  }

  /** A lost delete leaves a key in its old slot, or a slot with its old key. The later one wins. */
  #resolveConflicts(slot: number, key: K): void {
    const { table } = this.#entries;
    const present = table.find(key);
    if (present === slot) return;
    if (present !== ABSENT) this.#remove(present, false);
    if (table.isLive(slot)) this.#remove(slot, false);
  }

  /** Sizes are not logged, since `sizeOf` may differ from one run to the next. */
  #sizeOf(record: RecordReader, key: K): number {
    const { encoder, events } = this.#parts;
    const { disk } = this.#entries;
    if (encoder.sizeOf !== undefined && disk !== undefined) {
      try {
        return encoder.measure(key, disk.decode(record.value()));
      } catch (error) {
        if (!this.#sizeOfFailed) events.queueError(error);
        this.#sizeOfFailed = true;
      }
    }
    return record.keyBytes + record.valueBytes;
  }

  #hit(slot: number, usedAt: number): void {
    if (!Number.isNaN(usedAt)) this.#entries.requireDeadlines().setUsedAt(slot, usedAt);
    this.#policy.hit(slot);
  }

  #remove(slot: number, evicted: boolean): void {
    this.#policy.remove(slot, evicted);
    this.#entries.remove(slot);
  }

  #clear(): void {
    for (const slot of this.#entries.table.slots.values()) this.#policy.remove(slot, false);
    this.#entries.clear();
  }

  #restorePolicy(record: RecordReader): void {
    this.policyStateBytes = record.valueBytes;
    if (this.#policy.restore(record.value())) this.savedRevision = this.#entries.revision;
  }
}
