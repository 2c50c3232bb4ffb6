import { putBytes } from '../../aof/format/record-writer.ts';
import { Kind, type Times } from '../../aof/format/record.ts';
import { checkFields } from '../../contract/checks.ts';
import { CacheError, closed, codeOf, isLackOfSpace } from '../../contract/errors.ts';
import type { Key } from '../../contract/key.ts';
import { succeeds } from '../../runtime/calls.ts';
import type { Activity, EndSpan } from '../../runtime/diagnostics.ts';
import { secretBits } from '../../runtime/random.ts';
import { FloatColumn } from '../../slots/column.ts';
import type { Body } from '../entries/body.ts';
import { type Cause, noting } from '../entries/change.ts';
import type { EntryView } from '../entries/entries.ts';
import type { EntryIndex } from '../entries/entry-index.ts';
import { ABSENT } from '../entries/hash-table.ts';
import type { Listeners } from '../events.ts';
import { type CacheLimits, ENTRY_OVERHEAD_BYTES } from '../eviction/limits.ts';
import { Expiry } from '../expiry/expiry.ts';
import { checkDefaults, type Lifetimes } from '../expiry/lifetimes.ts';
import type { Maintenance } from '../maintenance/maintenance.ts';
import { Scheduler } from '../maintenance/scheduler.ts';
import type { ConfigureOptions } from '../options/options.ts';
import {
  assertNoFiles,
  checkLimits,
  givenIn,
  LIMIT_OPTIONS,
  type Settings,
} from '../options/settings.ts';
import type { Storage } from '../persistence/storage.ts';
import { Sharing } from '../sharing/sharing.ts';
import { type CacheStats, readStats } from '../stats.ts';
import { BlobWriter } from '../writing/blob-writer.ts';
import type { Encoder, Write } from '../writing/encoder.ts';
import { estimateEntry } from '../writing/estimate.ts';
import { type Batch, Intent, removalBytes } from './batch.ts';
import { Engine } from './engine.ts';
import { setPlainly } from './plain-set.ts';
import { Reader } from './reader.ts';
import { State, VALID } from './state.ts';

/** The private property by which tests reach the {@link State} of a cache, to check that its parts agree. */
export const PARTS = Symbol('parts');

/** What a record takes beside its key and value, for pacing work where no limit needs it exactly. */
const USUAL_RECORD_BYTES = 32;

/** The evictions of a write add a few bytes each, for entries that take a hundred at least. */
const WITH_EVICTIONS = 1.07;

/** What a cache can be asked, each as a lookup or as a transaction. */
export class Store<K extends Key, V> {
  declare readonly settings: Settings<K, V>;
  declare readonly engine: Engine<K, V>;
  declare readonly scheduler: Scheduler<K, V>;
  declare readonly reader: Reader<K, V>;
  /** Present if other openers may share the directory. */
  declare readonly sharing: Sharing<K, V> | undefined;
  /** A time at which the cache is known to have been empty. */
  emptyAt = -Infinity;

  declare private readonly state: State<K, V>;
  declare private readonly expiry: Expiry<K, V>;
  declare private access: 'write' | 'read' | 'closed';

  /** Takes over `state`, which `storage` may have filled. */
  constructor(
    settings: Settings<K, V>,
    state = new State(settings, secretBits()),
    storage?: Storage<K, V>,
  ) {
    const engine = new Engine(state, settings, storage);
    this.settings = settings;
    this.state = state;
    this.engine = engine;
    this.expiry = new Expiry(engine, settings);
    this.scheduler = engine.upkeep = new Scheduler(engine, this.expiry);
    this.reader = new Reader(engine, settings.clock);
    const { maintenance } = this.scheduler;
    this.sharing = this.scheduler.duties =
      maintenance?.storage.shared && new Sharing(engine, maintenance);
    this.access = storage?.settings.readOnly ? 'read' : 'write';
  }

  get [PARTS](): State<K, V> {
    return this.engine.consult(() => this.state);
  }

  /** The entries as they are, including any that have expired and are yet to be dropped. */
  get entries(): EntryView<K, V> {
    if (this.state.status !== VALID && !this.isClosed) this.engine.refresh();
    return this.state.entries;
  }

  get encoder(): Encoder<K, V> {
    return this.state.encoder;
  }

  get limits(): CacheLimits {
    return this.state.eviction.limits;
  }

  get listeners(): Listeners {
    return this.state.events;
  }

  get isClosed(): boolean {
    return this.access === 'closed';
  }

  /** The number of live entries. */
  get size(): number {
    if (this.isClosed) return this.state.entries.size;
    this.engine.refresh();
    return this.engine.retrying(() => this.expiry.countLive());
  }

  get policyName(): string | undefined {
    return this.state.eviction.policy.name;
  }

  /** Begins background work. */
  start(): void {
    if (this.state.entries.size === 0) this.emptyAt = this.settings.clock();
    this.expiry.start();
    this.engine.notify();
  }

  /** Ends background work, and refuses further use. */
  stop(): void {
    this.access = 'closed';
    this.expiry.stop();
    this.scheduler.stop();
  }

  /** Gives back the memory of a store that has been stopped, once its log is closed. */
  dispose(): void {
    const { entries, eviction } = this.state;
    entries.clear();
    eviction.dormant = undefined;
    if (!eviction.custom) succeeds(() => eviction.startOver());
  }

  assertOpen(): void {
    if (this.access === 'closed') throw closed();
    this.engine.refresh();
  }

  assertWritable(): void {
    if (this.access === 'write') return this.engine.ensureReady();
    if (this.access === 'closed') throw closed();
    throw new CacheError('ERR_CACHE_READ_ONLY', 'The cache was opened with readOnly: true.');
  }

  /** Lets no other opener's change come between the reads and the changes of `work`. */
  atomically<Result>(work: () => Result): Result {
    this.assertWritable();
    return this.sharing ? this.engine.locked(work) : work();
  }

  /** Lets no other opener's change come between the reads of `read`. */
  steadily<Result>(read: () => Result): Result {
    this.assertOpen();
    return this.engine.steadily(read);
  }

  /** The slot of a live entry, or `ABSENT`. */
  find(key: K): number {
    this.assertOpen();
    try {
      return this.lookUp(key);
    } catch (error) {
      return this.engine.retry(error, this.lookUp.bind(this, key));
    }
  }

  /** Looks up a value, and counts that as a use. */
  get(key: K): V | undefined {
    try {
      this.assertOpen();
      return this.use(key);
    } catch (error) {
      return this.readAgain(error, this.use.bind(this, key));
    }
  }

  /** Like `get`, without counting as a use. */
  peek(key: K): V | undefined {
    try {
      this.assertOpen();
      return this.read(key);
    } catch (error) {
      return this.readAgain(error, this.read.bind(this, key));
    }
  }

  /** Like `get`, or without `isUse` like `peek`. A value that is stored as bytes is not read, but handed to `open`. */
  open<T>(key: K, isUse: boolean, open: (body: Body) => T): T | V | undefined {
    const read = (): T | V | undefined => {
      const slot = this.lookUp(key);
      if (slot === ABSENT && isUse) this.reader.noteMiss(key);
      return this.reader.open(slot, isUse, open);
    };
    try {
      this.assertOpen();
      return read();
    } catch (error) {
      return this.readAgain(error, read);
    }
  }

  /** Whether the time of the entry in `slot` is up. */
  isDue(slot: number): boolean {
    return this.expiry.isDue(slot);
  }

  /** When the value in `slot` was stored, or `NaN` if that is not known. */
  createdAt(slot: number): number {
    return this.engine.retrying(() => this.state.entries.createdAt(slot));
  }

  remainingTtl(key: K): number | undefined {
    const slot = this.find(key);
    if (slot === ABSENT) return undefined;
    return Math.max(
      0,
      this.engine.retrying(() => this.state.entries.deadlineAt(slot)) - this.settings.clock(),
    );
  }

  /** The `count` hottest keys, in order, if the policy ranks them. */
  ranking(count: number): K[] | undefined {
    return this.engine.consult(() => this.state.eviction.ranking(count));
  }

  stats(): CacheStats {
    const { state, engine } = this;
    let diskBytes = 0;
    succeeds(
      () =>
        (diskBytes =
          engine.storage?.directory.diskBytes(this.scheduler.maintenance?.blobs.diskBytes) ?? 0),
    );
    return readStats(this.size, state.counters, state.entries, diskBytes);
  }

  /** The time, for a write that needs it. */
  now(): number {
    const now = this.settings.clock();
    this.expiry.noteTime(now);
    return now;
  }

  /** Counts an event that changes no entry. */
  count(name: 'loads' | 'loadFailures'): void {
    this.state.counters[name]++;
  }

  /** Stores an entry without details, if that needs no transaction. Returns whether it did. */
  setPlainly(key: K, value: V): boolean {
    const { engine } = this;
    const isFree = engine.storage === undefined && this.access === 'write' && engine.isAtRest;
    if (!isFree) return false;
    if (this.state.eviction.user === undefined) return setPlainly(this.state, key, value);
    // A definition is user code, which may only read.
    engine.isInside = true;
    try {
      return setPlainly(this.state, key, value);
    } finally {
      engine.isInside = false;
      const failure = this.state.eviction.takeFailure();
      if (failure !== undefined) this.report(failure);
    }
  }

  /** A writer of a blob for `key`. The cache must have files, and be writable. */
  blobWriter(key: K): BlobWriter<K, V> {
    this.assertWritable();
    return new BlobWriter(this.engine, this.scheduler.maintenance as Maintenance<K, V>, key);
  }

  /** Stores one entry, or throws and stores nothing. */
  put(write: Write<K, V>): void {
    if (this.settings.beforeExpire !== undefined) return this.putAll([write], []);
    this.assertWritable();
    this.engine.transact(Intent.store, this.bytesToPut(write), this.planPut, write);
    this.state.encoder.release(write);
  }

  /** Stores all of `writes` and removes all of `expired`, or throws and does neither. */
  putAll(writes: readonly Write<K, V>[], expired: readonly K[]): void {
    const plan = (batch: Batch<K, V>): void => {
      // Another opener may have lowered the limits.
      this.bytesToPutAll(writes);
      for (const write of writes) this.assertHasBlob(write);
      batch.putAll(writes);
      batch.removeAll(expired, 'expired');
    };
    this.engine.quietly(() => {
      if (this.settings.beforeExpire !== undefined) this.offerExpiry(writes);
      this.assertWritable();
      this.engine.transact(
        Intent.store,
        this.bytesToPutAll(writes) + removalBytes(expired.length),
        plan,
      );
    });
    for (const write of writes) this.state.encoder.release(write);
  }

  /** Removes the entries of all of `keys` or none, and returns how many there were. */
  remove(keys: readonly K[], cause: Cause): number {
    const { engine } = this;
    this.assertWritable();
    // First, and each by itself, so that what a listener sets in answer is removed as well.
    if (this.state.entries.deadlines !== undefined) for (const key of keys) this.find(key);
    return engine.transact(Intent.remove, removalBytes(keys.length), (batch) =>
      batch.removeAll(keys, cause),
    );
  }

  /** Removes every entry, and gives their space back. */
  clear(): void {
    const { engine } = this;
    const { maintenance } = this.scheduler;
    const plan = (batch: Batch<K, V>): void => batch.add({ kind: Kind.Clear });
    this.assertWritable();
    this.expiry.purge();
    engine.locked(() => {
      try {
        engine.transact(Intent.remove, 0, plan);
      } catch (error) {
        if (maintenance === undefined || !isLackOfSpace(error)) throw error;
        maintenance.storage.wipe();
        engine.run(undefined, plan, undefined);
        engine.promiseSync();
        return maintenance.inBackground(() => maintenance.afterWipe());
      }
      maintenance?.inBackground(() => maintenance.afterClear());
    });
  }

  /** Replaces the times of an entry by what `change` makes of them. Returns false if it is absent. */
  retime(key: K, change: (times: Times | undefined) => Times | undefined): boolean {
    const { entries } = this.state;
    this.assertWritable();
    if (this.find(key) === ABSENT) return false;
    return this.engine.transact(Intent.store, USUAL_RECORD_BYTES, (batch) => {
      const slot = entries.slotOf(key);
      if (slot !== ABSENT)
        batch.add({ kind: Kind.Retime, slot, times: change(entries.timesAt(slot)) });
      return slot !== ABSENT;
    });
  }

  /** Removes the entries that have expired, as durably as a delete, and returns how many. */
  purge(): number {
    return this.expiry.purge(Infinity, Intent.remove);
  }

  /** Applies the limits to what a replay has found. Returns false if the policy declines. */
  trim(): boolean {
    const { engine, state } = this;
    // Expired entries can wait for the background, and `beforeExpire` may well refer to the cache.
    if (!state.eviction.exceeds()) return true;
    this.expiry.purge();
    return engine.transact(Intent.remove, removalBytes(state.entries.size), (batch) =>
      batch.shrink(),
    );
  }

  /** Changes the limits and the default lifetimes, or throws and leaves both. A view may be configured too. */
  configure(lifetimes: Lifetimes<K, V>, options: ConfigureOptions<K, V>): void {
    const { engine, state, sharing } = this;
    const { eviction, entries } = state;
    const { maintenance } = this.scheduler;
    this.assertOpen();
    engine.ensureReady();
    const given = checkFields('the options', options, [...LIMIT_OPTIONS, 'ttl', 'idle']);
    if (engine.storage === undefined) assertNoFiles(given, ['maxDiskBytes']);
    checkDefaults(given, lifetimes.defaults);
    const wanted = checkLimits(given, eviction.limits);
    if (wanted.maxBytes !== Infinity && !entries.sizes.isMeasured) measureAll(engine);
    if (!wanted.equals(eviction.limits)) this.expiry.purge();
    engine.locked(() => {
      // User code, and other openers, may have changed what this starts from.
      const defaults = checkDefaults(given, lifetimes.defaults);
      const limits = checkLimits(given, eviction.limits);
      const isResized = !limits.equals(eviction.limits);
      const agreement = sharing?.limits.agreeing(givenIn(given));
      // The reads so far belong under the old limits.
      engine.consult(() => undefined);
      if (isResized) maintenance?.inBackground(() => engine.appendHints(0, () => undefined));
      engine.transact(Intent.resize, isResized ? removalBytes(entries.size) : 0, (batch) => {
        if (isResized) batch.resize(limits);
        if (isResized && !batch.shrink())
          throw new CacheError(
            'ERR_CACHE_FULL',
            'The cache holds more than the new limits allow, and too much is pinned or kept by its policy.',
          );
        if (agreement?.change) batch.add(agreement.change);
      });
      lifetimes.defaults = defaults;
      agreement?.adopt();
      if (!isResized) return;
      state.resizes++;
      maintenance?.afterResize();
      // The reads that follow can be replayed exactly only from a state under these limits.
      if (this.reader.logsReads)
        maintenance?.inBackground(() => maintenance.compactor.saveSnapshot());
    });
  }

  readNote(name: string): Uint8Array | undefined {
    if (!this.isClosed) this.engine.refresh();
    return this.state.notes.get(name)?.bytes;
  }

  /** Logs private state in order with the entries. A store without files forgets it. */
  writeNote(name: string, bytes: Uint8Array): void {
    this.assertWritable();
    if (this.engine.storage)
      this.engine.transact(Intent.store, bytes.length, (batch) => batch.add(noting(name, bytes)));
  }

  /** Tells `index` of every entry that comes or goes from now on. */
  observe(index: EntryIndex<K>): void {
    this.state.entries.observe(index);
  }

  /** Has `task` run among the events of the transaction under way, since it may call user code. */
  afterwards(task: () => void): void {
    this.state.events.queueTask(task);
  }

  /** Passes on a failure that no caller is there to be told of. */
  report(error: unknown): void {
    this.engine.report(error);
  }

  /** Starts timing `activity`, if anybody subscribes to it. */
  span(activity: Activity): EndSpan | undefined {
    return this.engine.span(activity);
  }

  async flush(): Promise<void> {
    this.assertOpen();
    await this.scheduler.flush();
  }

  async compact(): Promise<void> {
    this.assertWritable();
    await this.scheduler.compact();
  }

  private lookUp(key: K): number {
    const { entries } = this.state;
    const slot = entries.table.find(key);
    return slot === ABSENT || entries.deadlines === undefined ? slot : this.expiry.check(key, slot);
  }

  private use(key: K): V | undefined {
    const slot = this.lookUp(key);
    if (slot === ABSENT) this.reader.noteMiss(key);
    return this.reader.get(slot);
  }

  private read(key: K): V | undefined {
    const slot = this.lookUp(key);
    return slot === ABSENT ? undefined : this.reader.valueAt(slot);
  }

  /** While the disk gives neither a page nor the log to reload from, a read is a reported miss. */
  private readAgain<T>(cause: unknown, read: () => T | undefined): T | undefined {
    try {
      return this.engine.retry(cause, read);
    } catch (error) {
      if (this.state.status === VALID || this.engine.isInside || codeOf(error) !== 'ERR_CACHE_IO')
        throw error;
      this.report(error);
      return undefined;
    }
  }

  private readonly planPut = (batch: Batch<K, V>, write: Write<K, V>): void => {
    // Another opener may have lowered the limits.
    if (this.sharing) this.bytesToPut(write);
    this.assertHasBlob(write);
    batch.put(write);
  };

  private assertHasBlob({ form }: Write<K, V>): void {
    if (form?.blob !== undefined)
      this.scheduler.maintenance?.blobs.assertReserved(form.blob.id, form.blob.fileBytes);
  }

  /** About what `write` adds to the log. Throws unless an empty cache could hold it. */
  private bytesToPut(write: Write<K, V>): number {
    const bytes = this.recordBytes(write);
    this.state.eviction.limits.assertCanHold(1, write.size, bytes, write.form?.blob?.fileBytes);
    return Math.ceil(bytes * WITH_EVICTIONS);
  }

  private bytesToPutAll(writes: readonly Write<K, V>[]): number {
    const bytes = writes.reduce((sum, write) => sum + this.recordBytes(write), 0);
    const size = writes.reduce((sum, write) => sum + write.size, 0);
    this.state.eviction.limits.assertCanHold(writes.length, size, bytes);
    return Math.ceil(bytes * WITH_EVICTIONS);
  }

  private recordBytes(write: Write<K, V>): number {
    const { entries, eviction } = this.state;
    // User code may have set the first limit in bytes since it was encoded.
    if (!write.isMeasured && entries.sizes.isMeasured)
      write.size = estimateEntry(write.key, write.value);
    if (eviction.limits.maxDiskBytes === Infinity)
      return write.keyBytes + write.encoded.length + USUAL_RECORD_BYTES;
    return putBytes(write, entries.slotLimit) + ENTRY_OVERHEAD_BYTES;
  }

  /** A batch removes due entries itself, but not where `beforeExpire` has to be asked, which may do anything. */
  private offerExpiry(writes: readonly Write<K, V>[]): void {
    const { engine, state } = this;
    const { entries, eviction } = state;
    if (entries.deadlines === undefined) return;
    const blobBytes = writes.reduce((sum, { form }) => sum + (form?.blob?.fileBytes ?? 0), 0);
    const footprint = this.bytesToPutAll(writes) + eviction.limits.blobWeight * blobBytes;
    const bytes = writes.reduce((sum, { size }) => sum + size, 0);
    const lacksRoom = (): boolean =>
      eviction.exceeds(
        entries.size + writes.length,
        entries.sizes.total + bytes,
        eviction.footprint + footprint,
      );
    for (const { key } of writes) this.find(key);
    engine.retrying(() => this.expiry.purge(Infinity, Intent.lapse, lacksRoom));
  }
}

/** Sizes every entry. A cache without files measures nothing until it first has a limit in bytes. */
function measureAll<K extends Key, V>(engine: Engine<K, V>): void {
  const { eviction, encoder, entries } = engine.state;
  const { residents } = entries.table;
  const measured: { key: K; value: V; size: number }[] = [];
  for (const slot of [...entries.table.live()]) {
    const [key, value] = [residents.keyAt(slot), residents.valueAt(slot)];
    if (key !== undefined && value !== undefined)
      measured[slot] = { key, value, size: encoder.measure(key, value) };
  }
  engine.consult(() => {
    const sizes = new FloatColumn();
    let total = 0;
    for (const slot of entries.table.live()) {
      const [key, value, known] = [
        residents.keyAt(slot) as K,
        residents.valueAt(slot),
        measured.at(slot),
      ];
      // A getter may have stored this while another was measured.
      const isKnown = known?.key === key && Object.is(known.value, value);
      sizes.set(slot, isKnown ? known.size : estimateEntry(key, value));
      total += sizes.get(slot);
    }
    // Coldest first, since a policy may take each new size for a write.
    const keys = eviction.ranking()?.reverse() ?? [...entries.listings.byInsertion()];
    entries.sizes.adopt(sizes, total);
    for (const slot of keys.map((key) => entries.slotOf(key)))
      if (slot !== ABSENT) eviction.admit(slot, false);
    eviction.user?.settle();
  });
}
