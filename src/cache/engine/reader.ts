// Reading the entry in a slot, and what a hit sets off.

import { LostBlob } from '../../aof/blobs/blocks.ts';
import { codeOf } from '../../contract/errors.ts';
import type { Key } from '../../contract/key.ts';

import type { Body } from '../entries/body.ts';
import type { Entries } from '../entries/entries.ts';
import { ABSENT } from '../entries/hash-table.ts';
import { LostPage } from '../entries/lost-page.ts';
import { bodyOf } from '../entries/stored-entries.ts';
import { writeRead } from '../eviction/journal.ts';
import type { Deadlines } from '../expiry/deadlines.ts';
import type { Engine } from './engine.ts';
import { logHint, logUse } from './hints.ts';
import type { State } from './state.ts';

/** The use of an entry that had less time left is logged at once: in a shared cache, its reader may block before the next tick. */
const URGENT_MS = 30_000;

/** The values and tags of one store, by slot. */
export class Reader<K extends Key, V> {
  /** Whether the log hears of every read as it happens. */
  declare readonly logsReads: boolean;

  declare private readonly engine: Engine<K, V>;
  declare private readonly state: State<K, V>;
  declare private readonly entries: Entries<K, V>;
  declare private readonly clock: () => number;
  declare private readonly urgentMs: number;

  /** The last blob that was found missing before catching up. */
  private missingBlob = 0;

  constructor(engine: Engine<K, V>, clock: () => number) {
    const files = engine.storage?.settings;
    this.engine = engine;
    this.state = engine.state;
    this.entries = engine.state.entries;
    this.clock = clock;
    this.logsReads = files !== undefined && files.persistReads && !files.shared && !files.readOnly;
    this.urgentMs = files?.shared ? URGENT_MS : Infinity;
  }

  /** The value in `slot`, which may be `ABSENT`. That counts as a hit or a miss. */
  get(slot: number): V | undefined {
    const value = slot === ABSENT ? undefined : this.entries.table.residents.valueAt(slot);
    if (value === undefined) return this.getFromDisk(slot);
    this.use(slot);
    return value;
  }

  /**
   * Like `get`, or without `isUse` like `valueAt`, but a value that is stored as bytes is not read. It is
   * handed to `open`, which may throw as a read does.
   */
  open<T>(slot: number, isUse: boolean, open: (body: Body) => T): T | V | undefined {
    const { stored } = this.entries;
    let isRaw = false as boolean;
    const opened =
      slot === ABSENT || stored === undefined
        ? undefined
        : this.attempt(() => {
            const record = stored.valueRecordAt(slot);
            isRaw = record.form?.isRaw === true;
            return isRaw && !stored.blobs.lost.has(record.form?.blob?.id ?? 0)
              ? open(bodyOf(record))
              : undefined;
          });
    if (!isRaw && slot !== ABSENT) return isUse ? this.get(slot) : this.valueAt(slot);
    if (isUse && opened !== undefined) this.use(slot);
    else if (isUse) this.state.counters.misses++;
    return opened;
  }

  /** Tells a policy that learns that `key` has been asked for in vain. */
  noteMiss(key: K): void {
    const miss = this.state.eviction.policy.missOf?.(key);
    if (miss !== undefined && !this.engine.isInside) this.tell(miss);
  }

  /** The value in `slot`. One that cannot be read from the log is reported, and is a miss. */
  valueAt(slot: number): V | undefined {
    const resident = this.entries.table.residents.valueAt(slot);
    return resident !== undefined ? resident : this.load(slot, false);
  }

  /** Like `valueAt`, but throws if the disk fails, as it may well work the next time. */
  requireValueAt(slot: number): V | undefined {
    try {
      return this.entries.valueAt(slot, false);
    } catch (error) {
      if (codeOf(error) !== 'ERR_CACHE_DAMAGED') throw error;
      return this.valueAt(slot);
    }
  }

  /** The tags in `slot`. Those that cannot be read from the log are reported. */
  tagsAt(slot: number): readonly string[] | undefined {
    return this.state.readOrReport(() => this.entries.tagsAt(slot));
  }

  /** Most hits change nothing but the policy's order, and that can wait for the next transaction. */
  private use(slot: number): void {
    const { entries } = this;
    entries.residency?.touch(slot);
    if (entries.deadlines?.tracksUse(slot)) this.useAt(slot, entries.deadlines);
    else this.tell(slot);
    this.state.counters.hits++;
  }

  private tell(read: number): void {
    if (this.logsReads || this.engine.isInside || !this.state.eviction.defer(read))
      this.tellAt(read, NaN);
  }

  private tellAt(read: number, usedAt: number): void {
    this.engine.consult(this.tellNow, read);
    if (this.logsReads) this.log(read, usedAt);
  }

  private readonly tellNow = (read: number): void =>
    this.state.eviction.tellRead(read, this.logsReads);

  private useAt(slot: number, deadlines: Deadlines): void {
    const usedAt = this.engine.consult(this.clock);
    const leftMs = this.entries.deadlineAt(slot) - usedAt;
    const isNews = deadlines.touch(slot, usedAt);
    if (this.logsReads) this.tellAt(slot, usedAt);
    else this.tell(slot);
    if (isNews && !this.logsReads && leftMs < this.urgentMs) logUse(this.engine, slot);
    else this.engine.notify();
  }

  // A method that makes a closure allocates on every call, so the next two are off the hot paths.

  private log(read: number, usedAt: number): void {
    const { revision } = this.entries;
    // Making room may have expired the entry, and given its slot to another.
    logHint(
      this.engine,
      (buffer) =>
        (read < 0 || revision === this.entries.revision) && writeRead(buffer, read, usedAt),
    );
  }

  private load(slot: number, hot: boolean): V | undefined {
    return this.attempt(() => this.entries.valueAt(slot, hot));
  }

  /** What `read` gives. A failure is reported, unless it is for the caller to handle. */
  private attempt<T>(read: () => T): T | undefined {
    const { engine } = this;
    try {
      return read();
    } catch (error) {
      if (error instanceof LostPage || codeOf(error) === 'ERR_CACHE_TOO_LARGE') throw error;
      // Another opener may just have replaced the entry, and deleted its blob.
      if (error instanceof LostBlob && engine.mayBeBehind && error.id !== this.missingBlob) {
        this.missingBlob = error.id;
        throw error;
      }
      this.state.noteUnreadable(error);
      engine.notify();
      return undefined;
    }
  }

  private getFromDisk(slot: number): V | undefined {
    const { revision } = this.entries;
    const value = slot === ABSENT ? undefined : this.load(slot, true);
    if (value === undefined) this.state.counters.misses++;
    // A codec may have changed the cache, and the slot be another entry's by now.
    else if (revision !== this.entries.revision) this.state.counters.hits++;
    else this.use(slot);
    return value;
  }
}
