import type { Times } from '../../aof/format/record.ts';
import { CacheError, closed } from '../../contract/errors.ts';
import type { Key } from '../../contract/key.ts';
import type { Limits } from '../../policies/policy.ts';
import type { Activity, EndSpan } from '../../runtime/diagnostics.ts';
import { secretBits } from '../../runtime/random.ts';
import type { Entries, EntryView } from '../entries/entries.ts';
import type { EntryIndex } from '../entries/entry-index.ts';
import { ABSENT } from '../entries/entry-table.ts';
import type { Listeners, RemovalReason } from '../events.ts';
import { Expiry } from '../expiry/expiry.ts';
import type { Settings } from '../options/settings.ts';
import { attachLog, type Files } from '../persistence/attach-log.ts';
import type { CacheHost } from '../persistence/cache-host.ts';
import { LostPage } from '../persistence/lost-page.ts';
import { SharedOperation } from '../sharing/shared-operation.ts';
import { Sharing } from '../sharing/sharing.ts';
import { readStats, type CacheStats } from '../stats.ts';
import type { Encoder, Write } from '../writing/encoder.ts';
import { resize, type Resizing } from './limits.ts';
import { Operation } from './operation.ts';
import { Packer, USUAL_PACKING } from './packer.ts';
import { emptyParts, type Parts } from './parts.ts';
import { setPlainly } from './plain-set.ts';
import { Reader } from './reader.ts';
import { Room } from './room.ts';
import { Clearing, noting, Put, Retiming } from './steps.ts';

/** The private property by which tests reach the {@link Parts} of a cache, to check that they agree. */
export const PARTS = Symbol('parts');

/** The entries of a cache, and every operation on them. Each method leaves them consistent. */
export class Store<K extends Key, V> {
  readonly settings: Settings<K, V>;
  /** Present if other openers may share the directory. */
  readonly sharing: Sharing<K, V> | undefined;
  readonly reader: Reader<K, V>;

  readonly #parts: Parts<K, V>;
  readonly #entries: Entries<K, V>;
  readonly #operation: Operation<K, V>;
  readonly #expiry: Expiry<K, V>;
  readonly #room: Room<K, V>;
  readonly #packer: Packer<K, V>;
  readonly #host: CacheHost<K, V> | undefined;
  #access: 'write' | 'read' | 'closed';
  #emptyAt = -Infinity;

  /** Takes over `parts`, which a replay may have filled. Nobody else may change them from now on. */
  constructor(settings: Settings<K, V>, parts: Parts<K, V>, files?: Files<K, V>) {
    this.settings = settings;
    this.#parts = parts;
    this.#entries = parts.entries;
    const operation = new (files?.openShared ? SharedOperation : Operation)(parts, () => {
      this.#expiry.setAlarm();
      this.#packer.check();
    });
    this.#operation = operation;
    this.#packer = new Packer(
      parts,
      operation,
      files
        ? { timers: files.settings.system.timers, thresholds: files.settings.thresholds }
        : USUAL_PACKING,
    );
    this.#expiry = new Expiry(parts, this.#operation, settings);
    this.#room = new Room(parts, this.#operation, this.#expiry);
    this.#access = files?.settings.readOnly ? 'read' : 'write';
    if (this.#access === 'read') this.#packer.stop();
    else if (files)
      this.#host = attachLog({
        ...files,
        parts,
        operation,
        packer: this.#packer,
        room: this.#room,
      });
    this.sharing = this.#host instanceof Sharing ? this.#host : undefined;
    const logsHits = files?.openLog !== undefined && files.settings.persistReads;
    this.reader = new Reader(parts, operation, settings.clock, { logsHits, sharing: this.sharing });
  }

  /** An empty store without files. */
  static inMemory<K extends Key, V>(settings: Settings<K, V>): Store<K, V> {
    const parts = emptyParts(settings, secretBits());
    parts.eviction.start();
    return new Store(settings, parts);
  }

  get [PARTS](): Parts<K, V> {
    return this.#operation.consult(() => this.#parts);
  }

  /** The entries as they are, including any that have expired and are yet to be dropped. */
  get entries(): EntryView<K, V> {
    this.#operation.finish();
    return this.#entries;
  }

  get encoder(): Encoder<K, V> {
    return this.#parts.encoder;
  }

  get listeners(): Listeners {
    return this.#parts.events;
  }

  get limits(): Limits {
    return this.#parts.eviction.limits;
  }

  get isClosed(): boolean {
    return this.#access === 'closed';
  }

  /** The number of live entries. */
  get size(): number {
    if (!this.isClosed) this.#operation.look();
    if (!this.isClosed) this.purge();
    return this.entries.size;
  }

  get policyName(): string | undefined {
    return this.#parts.eviction.policy.name;
  }

  /** A time at which the cache is known to have been empty. */
  get emptyAt(): number {
    return this.#emptyAt;
  }

  /** Begins background work. */
  start(): void {
    if (this.#entries.size === 0) this.#emptyAt = this.settings.clock();
    this.#expiry.start();
    this.#packer.check();
    this.#operation.notify();
  }

  /** Ends background work, and refuses further use. */
  stop(): void {
    this.#access = 'closed';
    this.#expiry.stop();
    this.#packer.stop();
  }

  /** Gives back the memory of a store that has been stopped, once its log is closed. */
  dispose(): void {
    this.#entries.clear();
    this.#parts.eviction.startOver();
  }

  assertOpen(): void {
    if (this.#access === 'closed') throw closed();
    this.#operation.look();
  }

  /** Like `assertOpen`, and no change is under way. */
  assertAtRest(): void {
    this.#operation.assertOutside();
    this.assertOpen();
  }

  assertWritable(): void {
    this.#operation.assertOutside();
    this.#assertAccess();
  }

  /** Lets no other opener's change come between the looks and the changes of `work`. */
  atomically<Result>(work: () => Result): Result {
    this.assertWritable();
    return this.#operation.atomically(work);
  }

  /** Lets no other opener's change come between the looks of `read`. */
  steadily<Result>(read: () => Result): Result {
    this.assertOpen();
    return this.#operation.steadily(read);
  }

  /** The slot of a live entry, or `ABSENT`. */
  find(key: K): number {
    this.assertOpen();
    const entries = this.#entries;
    const slot = entries.table.find(key);
    return slot === ABSENT || entries.deadlines === undefined
      ? slot
      : this.#expiry.check(key, slot);
  }

  /** Like `find`, for a read: a page that the disk will not give is reported, and is a miss. */
  findToRead(key: K): number {
    try {
      return this.find(key);
    } catch (error) {
      if (!(error instanceof LostPage)) throw error;
      this.report(error);
      return ABSENT;
    }
  }

  /** Looks up a value, and counts that as a use. */
  get(key: K): V | undefined {
    const slot = this.findToRead(key);
    if (slot === ABSENT) this.reader.noteMiss(key);
    return this.reader.get(slot);
  }

  /** Like `get`, without counting as a use. */
  peek(key: K): V | undefined {
    const slot = this.findToRead(key);
    return slot === ABSENT ? undefined : this.reader.valueAt(slot);
  }

  /** Whether the time of the entry in `slot` is up. */
  isDue(slot: number): boolean {
    return this.#expiry.isDue(slot);
  }

  remainingTtl(key: K): number | undefined {
    const slot = this.find(key);
    if (slot === ABSENT) return undefined;
    return Math.max(0, this.#entries.deadlineAt(slot) - this.settings.clock());
  }

  /** The `count` hottest keys, in order, if the policy ranks them. */
  ranking(count: number): K[] | undefined {
    return this.#operation.consult(() => this.#parts.eviction.ranking(count));
  }

  stats(): CacheStats {
    return readStats(this.size, this.#parts.counters, this.#entries);
  }

  /** The time, for a write that needs it. */
  now(): number {
    const now = this.settings.clock();
    this.#expiry.noteTime(now);
    return now;
  }

  /** Counts an event that changes no entry. */
  count(name: 'loads' | 'loadFailures'): void {
    this.#parts.counters[name]++;
  }

  /** Stores an entry without details, if that needs no operation. Returns whether it did. */
  setPlainly(key: K, value: V): boolean {
    const isFree = this.#host === undefined && this.#access === 'write' && this.#operation.isAtRest;
    return isFree && setPlainly(this.#parts, key, value);
  }

  /** Stores one entry, or throws and stores nothing. */
  put(write: Write<K, V>): void {
    this.#room.assertCanHoldOne(write);
    this.#assertAppendable();
    this.#operation.run(this.#put, write);
  }

  /** Stores all of `writes` and removes all of `expired`, or throws and does neither. */
  putAll(writes: readonly Write<K, V>[], expired: readonly K[]): void {
    this.#room.assertCanHold(writes);
    this.#assertAppendable();
    this.#operation.run(() => {
      // Another opener may have lowered the limits.
      if (this.sharing) this.#room.assertCanHold(writes);
      this.#dropExpired(writes);
      this.#room.makeForAll(writes);
      const { table } = this.#entries;
      for (const write of writes) this.#operation.add(new Put(write, table.find(write.key)));
      this.#room.stageRemovals(expired, 'expired');
    });
  }

  /** Removes the entries of all of `keys` or none, and returns how many there were. */
  remove(keys: readonly K[], reason: RemovalReason): number {
    this.assertWritable();
    // First, and each by itself, so that what a listener sets in answer is removed as well.
    if (this.#entries.deadlines !== undefined) for (const key of keys) this.find(key);
    for (const key of keys) this.reader.noteDelete(key);
    return this.#operation.run(() => this.#room.stageRemovals(keys, reason));
  }

  /** Removes every entry. */
  clear(): void {
    this.assertWritable();
    this.purge();
    this.#operation.run(() => this.#operation.add(new Clearing()));
  }

  /** Replaces the times of an entry by what `change` makes of them. Returns false if it is absent. */
  retime(key: K, change: (times: Times | undefined) => Times | undefined): boolean {
    this.#assertAppendable();
    const slot = this.find(key);
    if (slot === ABSENT) return false;
    const step = new Retiming<K, V>(slot, change(this.#entries.timesAt(slot)), 'retime');
    this.#operation.run(() => this.#operation.add(step));
    return true;
  }

  /** Removes the entries that have expired, and returns how many. `'expired'` also syncs that. */
  purge(how?: 'expired'): number {
    const { deadlines } = this.#entries;
    if (deadlines === undefined || this.#operation.isInside) return 0;
    if (how !== undefined) return this.#operation.run(() => this.#expiry.purge(undefined, how));
    let count = 0;
    const isWorthATurn = !this.sharing || deadlines.earliest <= this.settings.clock();
    if (isWorthATurn) this.#expiry.tidy(() => (count = this.#expiry.purge()));
    return count;
  }

  /** Applies the limits to what a replay has found. Returns false if the policy declines. */
  trim(): boolean {
    return this.#operation.run(() => this.#room.trim());
  }

  /** Changes the limits and whatever goes with them, or throws and leaves all. */
  resize(plan: () => Resizing<K, V>): void {
    resize({ parts: this.#parts, operation: this.#operation, room: this.#room }, plan, () => {
      this.#host?.noteResize();
      // The hits that follow can be replayed exactly only from a state under these limits.
      if (this.reader.logsHits) this.#host?.savePolicy();
    });
  }

  readNote(name: string): Uint8Array | undefined {
    if (this.isClosed) this.#operation.finish();
    else this.#operation.look();
    return this.#parts.log?.notes.get(name);
  }

  /** Logs private state in order with the entries. A store without files forgets it. */
  writeNote(name: string, bytes: Uint8Array): void {
    this.#assertAppendable();
    this.#operation.run(() => this.#operation.add(noting(name, bytes)));
  }

  /** Tells `index` of every entry that comes or goes from now on. */
  observe(index: EntryIndex<K>): void {
    this.#entries.observe(index);
  }

  /** Has `task` run among the events of the operation under way, since it may call user code. */
  afterwards(task: () => void): void {
    this.#parts.events.queueTask(task);
  }

  /** Passes on a failure that no caller is there to be told of. */
  report(error: unknown): void {
    this.#operation.report(error);
  }

  /** Starts timing `activity`, if anybody subscribes to it. */
  span(activity: Activity): EndSpan | undefined {
    return this.#operation.span(activity);
  }

  async flush(): Promise<void> {
    this.assertOpen();
    await this.#parts.log?.flush();
  }

  async compact(): Promise<void> {
    this.assertWritable();
    await this.#parts.log?.compact();
  }

  readonly #put = (write: Write<K, V>): void => {
    if (this.#entries.deadlines !== undefined) this.#dropExpired([write]);
    this.#operation.add(this.#room.makeFor(write));
  };

  #dropExpired(writes: readonly Write<K, V>[]): void {
    this.#room.dropExpired(writes, this.#room.assertCanHold(writes));
    if (this.settings.beforeExpire === undefined) return;
    // It may have closed the cache, or changed its limits.
    this.#assertAccess();
    this.#room.assertCanHold(writes);
  }

  #assertAppendable(): void {
    this.assertWritable();
    this.#parts.log?.assertWritable();
  }

  #assertAccess(): void {
    if (this.#access === 'write') return;
    if (this.#access === 'closed') throw closed();
    throw new CacheError('ERR_CACHE_READ_ONLY', 'The cache was opened with readOnly: true.');
  }
}
