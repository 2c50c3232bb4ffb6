// No blob outlives its entry, and none goes before the removal of its entry is synced.
//
// Every opener sees each removal in the log, and so knows which blobs are dead. What it cannot know from
// there, after opening, a reload or a `clear`, it finds by listing the directory. A file is then dead
// unless an entry has it, or a live opener has reserved room for it. Unless it says otherwise, a method
// needs the write lock.

import type { BlobDirectory } from '../../aof/blobs/blob-directory.ts';
import { LostBlob } from '../../aof/blobs/blocks.ts';
import type { Log } from '../../aof/log.ts';
import { messagePack } from '../../codec/message-pack.ts';
import { CacheError } from '../../contract/errors.ts';
import type { Key } from '../../contract/key.ts';
import { Buffer } from '../../runtime/built-ins.ts';
import type { Task } from '../../runtime/task.ts';
import { type Batch, Intent } from '../engine/batch.ts';
import type { Engine } from '../engine/engine.ts';
import { type State, VALID } from '../engine/state.ts';
import { type BlobTable, type DeadBlob, RESERVATION_PREFIX } from '../entries/blob-table.ts';
import { type Change, noting } from '../entries/change.ts';
import type { StoredEntries } from '../entries/stored-entries.ts';
import type { Storage } from '../persistence/storage.ts';

/** Freeing the blocks of a longer file takes milliseconds, and so is left to the thread pool. */
const SLOW_DELETE_BYTES = 8 * 1024 * 1024;

/** The metadata record that announces a blob which is being written. */
export interface Reservation {
  /** The writer's membership. Empty in an exclusive cache. */
  readonly holder: string;
  /** How long the file may get. */
  readonly bytes: number;
}

/** Deletes the blobs that no entry has, and the entries that have lost theirs. */
export class BlobCollector<K extends Key, V> {
  declare readonly table: BlobTable;
  /** What the blob that is asking for room wants beyond its reservation, and the key that it is for. */
  request: { readonly bytes: number; readonly key: K } | undefined = undefined;
  declare private readonly engine: Engine<K, V>;
  declare private readonly state: State<K, V>;
  declare private readonly storage: Storage<K, V>;
  declare private readonly files: BlobDirectory;
  private readonly deadHolders = new Set<string>();

  constructor(engine: Engine<K, V>, storage: Storage<K, V>) {
    this.engine = engine;
    this.state = engine.state;
    this.storage = storage;
    this.table = (engine.state.entries.stored as StoredEntries<K, V>).blobs;
    this.files = storage.directory.blobs;
  }

  /** What the blobs that are being written may take. It needs no lock. */
  get reservedBytes(): number {
    return this.reservations().reduce((sum, { bytes }) => sum + bytes, this.request?.bytes ?? 0);
  }

  /** How many blobs are being written, by any opener. It needs no lock. */
  get reservationCount(): number {
    return this.reservations().length;
  }

  /** Whether any of them is known to have lost its writer. It needs no lock. */
  get hasDeadHolders(): boolean {
    return this.reservations().some(({ holder }) => this.deadHolders.has(holder));
  }

  /** What all blobs take at most, once the directory has been listed. It needs no lock. */
  get maxBytes(): number {
    return this.table.bytes + this.table.deadBytes + this.reservedBytes;
  }

  /** What they take now, if that is known without a look at each. It needs no lock. */
  get diskBytes(): number | undefined {
    const { table, files } = this;
    const others = [...table.dead, ...this.reservations()];
    return table.isUnlisted
      ? undefined
      : others.reduce((sum, { id }) => sum + files.sizeOf(id), table.bytes);
  }

  /** Whether `step` has anything to do. It needs no lock. */
  get isDue(): boolean {
    const { isUnlisted, lost, dead } = this.table;
    if (!isUnlisted && lost.size === 0 && dead.length === 0) return false;
    return (
      this.state.log?.health.takesWrites === true &&
      (isUnlisted || lost.size > 0 || !this.awaitsSync)
    );
  }

  /** Whether the next dead blob waits for a sync. It needs no lock. */
  get awaitsSync(): boolean {
    return (this.table.dead.at(0)?.address ?? 0) > (this.state.log?.buffer.synced ?? Infinity);
  }

  /** Lists the directory or deletes one file, if either is due. Returns whether it was. */
  step(isUrgent = false): boolean {
    const { table, files } = this;
    if (!this.isDue) return false;
    if (table.isUnlisted || table.lost.size > 0) this.list();
    else {
      const { id, fileBytes } = table.dead[0];
      // A `remove` event that has yet to be delivered may need the value.
      const isRead = !this.state.events.isIdle && this.state.events.has('remove');
      files.remove(id, isRead || (!isUrgent && fileBytes > SLOW_DELETE_BYTES));
      table.dead.shift();
      table.deadBytes -= fileBytes;
      this.removeDirectoryIfUnused();
    }
    return true;
  }

  /** Deletes every dead blob, blocking for a sync if it must. Returns whether there were any. */
  collectAll(): boolean {
    const { table } = this;
    this.listIfDue();
    if (table.dead.length === 0 || !this.state.log?.health.takesWrites) return false;
    if ((table.dead.at(-1) as DeadBlob).address > this.state.log.buffer.synced)
      this.storage.sync(this.engine);
    const { length } = table.dead;
    while (this.step(true));
    return table.dead.length < length;
  }

  /** Makes sure that all files are accounted for. */
  listIfDue(): void {
    if (this.table.isUnlisted && this.isDue) this.list();
  }

  /** Spares a listing under the lock if the directory has just the files that the entries have. It needs no lock. */
  glance(): void {
    const { table } = this;
    if (this.reservations().length === 0 && this.files.list().length === table.count)
      table.isUnlisted = false;
  }

  /** Gives up the blobs that this opener is writing, as it closes. It needs no lock. */
  abandonPending(): void {
    const { table } = this;
    table.isUnlisted ||= table.pending.size > 0;
    table.pending.clear();
  }

  /** Finds out whether the other openers that have reserved room are alive. It needs no lock. */
  *checkHolders(): Task {
    const membership = this.storage.shared?.membership;
    for (const holder of new Set(this.reservations().map((each) => each.holder))) {
      if (
        membership === undefined ||
        holder === membership.id ||
        (holder !== '' && (yield* membership.isLive(holder)))
      )
        continue;
      this.deadHolders.add(holder);
      this.table.isUnlisted = true;
    }
  }

  /** The reservation of the blob `id`, if it has one. It needs no lock. */
  reservationOf(id: number): Reservation | undefined {
    const note = this.state.notes.get(RESERVATION_PREFIX + String(id));
    return note && (messagePack.decode(note.bytes) as Reservation);
  }

  /** Throws unless this opener may go on with the blob `id`. Its file must be there, with `fileBytes` if those are given. */
  assertReserved(id: number, fileBytes?: number): void {
    const isThere = fileBytes === undefined || this.files.sizeOf(id) === fileBytes;
    if (this.table.pending.has(id) && this.reservationOf(id) && isThere) return;
    const message = `${this.files.pathOf(id)} was deleted, or the log replaced, while a large value was being written. Try again.`;
    throw new CacheError('ERR_CACHE_IO', message);
  }

  /** The change that reserves `bytes` for the blob `id`, or without any ends its reservation. */
  reserving(id: number, bytes?: number): Change<K, V> {
    const reservation: Reservation = { holder: this.holder, bytes: bytes ?? 0 };
    return noting(
      RESERVATION_PREFIX + String(id),
      Buffer.from(bytes === undefined ? [] : messagePack.encode(reservation)),
    );
  }

  /** Deletes the directory of the blobs once none is in it, or on its way. */
  removeDirectoryIfUnused(): void {
    const { count, dead } = this.table;
    if (count === 0 && dead.length === 0 && this.reservations().length === 0)
      this.files.removeIfEmpty();
  }

  private get holder(): string {
    return this.storage.shared?.membership.id ?? '';
  }

  private reservations(): (Reservation & { readonly id: number })[] {
    const found = [];
    for (const name of this.state.notes.keys()) {
      const id = name.startsWith(RESERVATION_PREFIX)
        ? Number(name.slice(RESERVATION_PREFIX.length))
        : 0;
      if (id !== 0) found.push({ id, ...(this.reservationOf(id) as Reservation) });
    }
    return found;
  }

  /** Holds the files against the entries and the reservations, and gives up whatever of each lacks the other. */
  private list(): void {
    const { table, files, state, storage } = this;
    // A log that has just been replaced knows nothing of the blobs of the new one.
    if (!storage.checkSegments()) throw storage.directory.replaced();
    storage.directory.assertLocked(state.log);
    state.log?.assertNotReplaced();
    const unclaimed = new Set(files.list());
    const lost = table.live().filter(({ id }) => !unclaimed.delete(id) || table.lost.has(id));
    const reservations = this.reservations();
    const isPeers = ({ holder }: Reservation): boolean =>
      storage.shared !== undefined && holder !== this.holder && !this.deadHolders.has(holder);
    const stale = reservations.filter((each) => !isPeers(each) && !table.pending.has(each.id));
    for (const { id } of reservations.filter(isPeers)) unclaimed.delete(id);
    for (const id of table.pending) unclaimed.delete(id);
    const errors = lost.map(({ id }) =>
      table.lost.has(id) ? table.lost.get(id) : new LostBlob(id, files.pathOf(id)),
    );
    table.forgetDead();
    for (const id of unclaimed)
      table.bury({ id, fileBytes: files.sizeOf(id) }, (state.log as Log).recordsEnd);
    const plan = (batch: Batch<K, V>): void => {
      for (const { slot } of lost) batch.remove(slot, 'lost');
      for (const { id } of stale) batch.add(this.reserving(id));
    };
    if (lost.length + stale.length > 0) this.engine.run(Intent.lapse, plan, undefined);
    if (state.status !== VALID) return this.engine.mend();
    table.isUnlisted = false;
    table.lost.clear();
    for (const error of errors) if (error !== undefined) state.events.queueError(error);
    this.removeDirectoryIfUnused();
  }
}
