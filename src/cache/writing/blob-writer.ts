// Writing a blob, which happens outside the write lock and before its entry is stored:
//
//   reserve   A metadata record names the blob and the room that it may take. So the limit holds while
//             it grows, and no other opener takes the file for a stray one.
//   write     Block by block. A stream extends its reservation as it goes.
//   sync      The file and its name. No record ever names a blob that a power cut could take away.
//
// The entry's `Put` then ends the reservation.

import type { File } from '../../aof/platform/system.ts';
import { newBlobId } from '../../aof/blobs/blob-directory.ts';
import {
  BLOCK_HEADER_BYTES,
  fileBytesFor,
  indexBlock,
  sealBlock,
  writeAt,
} from '../../aof/blobs/blocks.ts';
import { deflate } from '../../aof/format/deflate.ts';
import type { Form } from '../../aof/format/form.ts';
import { type CacheError, ioError, isLackOfSpace } from '../../contract/errors.ts';
import type { Key } from '../../contract/key.ts';
import { throwIfAborted } from '../../runtime/abort.ts';
import { Buffer } from '../../runtime/built-ins.ts';
import { succeeds } from '../../runtime/calls.ts';
import { runLater, type Task, waitFor } from '../../runtime/task.ts';
import { Intent } from '../engine/batch.ts';
import type { Engine } from '../engine/engine.ts';
import { VALID } from '../engine/state.ts';
import type { Maintenance } from '../maintenance/maintenance.ts';

/** A reservation grows by this much, or by this share of itself. */
const RESERVATION_STEP = { bytes: 1024 * 1024, share: 1 / 16 };
/** A stream is synced in the background this often, so that little is left for the end. */
const EARLY_SYNC_BYTES = 16 * 1024 * 1024;
/** After a block that does not shrink, ever more are stored without a try, up to this many. */
const MOST_UNTRIED_BLOCKS = 63;

/** Writes one blob. Its tasks block if that is how they are run. */
export class BlobWriter<K extends Key, V> {
  readonly id = newBlobId();
  declare private readonly engine: Engine<K, V>;
  declare private readonly maintenance: Maintenance<K, V>;
  declare private readonly key: K;
  /** The block that is being filled, behind room for its header. */
  declare private readonly block: Buffer;
  private filled = 0;
  private file: File | undefined = undefined;
  private length = 0;
  private fileBytes = 0;
  private reservedBytes = 0;
  private readonly positions: number[] = [];
  private isDeflated = false;
  private untried = { left: 0, next: 0 };
  private syncedBytes = 0;
  private syncing: Promise<void> | undefined = undefined;
  private syncFailure: { readonly cause: unknown } | undefined = undefined;
  private isWhole = false;

  constructor(engine: Engine<K, V>, maintenance: Maintenance<K, V>, key: K) {
    this.engine = engine;
    this.maintenance = maintenance;
    this.key = key;
    this.block = Buffer.allocUnsafeSlow(
      BLOCK_HEADER_BYTES + maintenance.storage.settings.thresholds.blockBytes,
    );
  }

  /** Creates the file, for contents of at least `length` bytes. */
  *begin(length: number): Task {
    const { id } = this;
    const { storage, blobs } = this.maintenance;
    const bytes = storage.settings.compression ? 0 : fileBytesFor(length, this.blockBytes);
    yield* this.checkHolders();
    yield* this.locked(() => {
      blobs.table.pending.add(id);
      this.reserve(bytes);
      try {
        this.file = storage.directory.blobs.create(id);
      } catch (error) {
        throw this.failure(error);
      }
    });
  }

  /** Takes the next bytes of the contents. It keeps no reference to them. */
  *write(bytes: Uint8Array, signal?: AbortSignal): Task {
    for (let at = 0; at < bytes.length;) {
      throwIfAborted(signal);
      const part = bytes.subarray(at, at + this.blockBytes - this.filled);
      this.block.set(part, BLOCK_HEADER_BYTES + this.filled);
      at += part.length;
      if ((this.filled += part.length) === this.blockBytes) yield* this.writeBlock();
    }
  }

  /** Makes the blob last, and returns what a record has to say of it. */
  *end(): Task<Pick<Form, 'isDeflated' | 'length' | 'blob'>> {
    const { storage, blobs } = this.maintenance;
    if (this.filled > 0) yield* this.writeBlock();
    if (this.isDeflated) yield* this.append(indexBlock(this.positions), false);
    try {
      yield* waitFor({ now: () => undefined, later: async () => this.syncing });
      if (this.syncFailure) throw this.syncFailure.cause;
      yield* storage.directory.blobs.sync(this.file as File, blobs.table.count === 0);
    } catch (error) {
      throw this.failure(error);
    }
    void this.file?.close(true);
    this.isWhole = true;
    const { id, fileBytes, blockBytes, isDeflated, length } = this;
    return { isDeflated, length, blob: { id, fileBytes, blockBytes } };
  }

  /** Deletes the file and ends the reservation, unless an entry has the blob by now. */
  readonly discard = (): void => {
    const { engine, id } = this;
    const { storage, blobs } = this.maintenance;
    const { state } = engine;
    const leave = (): void => void (blobs.table.isUnlisted = true);
    const wasPending = blobs.table.pending.delete(id);
    // If the log is failing, a record that names a whole blob may yet turn out to be in it.
    const isUnnamed =
      !this.isWhole ||
      (wasPending && state.status === VALID && state.log?.health.takesWrites === true);
    const isRemoved = isUnnamed && succeeds(() => storage.directory.blobs.remove(id));
    if (!this.isWhole) void this.file?.close();
    if (!wasPending) return;
    if (!isRemoved) {
      leave();
      return engine.notify();
    }
    engine.soon(() => {
      if (blobs.reservationOf(id))
        engine.transact(Intent.lapse, 0, (batch) => batch.add(blobs.reserving(id)));
      blobs.removeDirectoryIfUnused();
    }, leave);
  };

  private get blockBytes(): number {
    return this.block.length - BLOCK_HEADER_BYTES;
  }

  private *writeBlock(): Task {
    const { untried } = this;
    const block = this.block.subarray(0, BLOCK_HEADER_BYTES + this.filled);
    const tries = this.maintenance.storage.settings.compression && untried.left-- <= 0;
    const deflated = tries ? yield* deflate(block.subarray(BLOCK_HEADER_BYTES)) : undefined;
    if (tries)
      untried.left = untried.next = deflated
        ? 0
        : Math.min(2 * untried.next + 1, MOST_UNTRIED_BLOCKS);
    this.isDeflated ||= deflated !== undefined;
    this.length += this.filled;
    this.filled = 0;
    yield* this.append(
      deflated
        ? block.subarray(0, BLOCK_HEADER_BYTES + deflated.copy(block, BLOCK_HEADER_BYTES))
        : block,
      deflated !== undefined,
    );
  }

  private *append(block: Buffer, isDeflated: boolean): Task {
    const { engine, maintenance, fileBytes } = this;
    const file = this.file as File;
    const end = fileBytes + block.length;
    const { limits } = engine.state.eviction;
    limits.assertCanHold(1, 0, 0, end, 'The entry so far');
    if (end > this.reservedBytes && limits.maxDiskBytes < Infinity) {
      const step = Math.min(
        Math.max(RESERVATION_STEP.bytes, end * RESERVATION_STEP.share),
        limits.maxDiskBytes / 128,
      );
      yield* this.checkHolders();
      yield* this.locked(() => {
        maintenance.blobs.assertReserved(this.id);
        this.reserve(Math.ceil(end + step));
      });
    }
    sealBlock(block, this.id, this.positions.push(fileBytes) - 1, isDeflated);
    for (let isFirst = true; ; isFirst = false) {
      try {
        yield* writeAt(file, block, fileBytes);
        break;
      } catch (error) {
        if (!isFirst || !isLackOfSpace(error)) throw this.failure(error);
        yield* this.locked(() => maintenance.reclaim(block.length));
      }
    }
    this.fileBytes = end;
    if (end - this.syncedBytes >= EARLY_SYNC_BYTES && this.syncing === undefined)
      yield* waitFor({ now: () => undefined, later: () => this.syncEarly(file) });
  }

  /** Resolves as soon as the sync has begun. */
  private syncEarly(file: File): Promise<void> {
    this.syncedBytes = this.fileBytes;
    this.syncing = file
      .syncAsync()
      .catch((cause: unknown) => void (this.syncFailure = { cause }))
      .finally(() => (this.syncing = undefined));
    return Promise.resolve();
  }

  /** Finds the reservations whose writers have died, where room is limited. */
  private *checkHolders(): Task {
    if (this.engine.state.eviction.limits.maxDiskBytes === Infinity) return;
    try {
      this.engine.refresh();
      yield* this.maintenance.blobs.checkHolders();
    } catch {
      // One that cannot be asked counts as alive.
    }
  }

  private reserve(bytes: number): void {
    this.maintenance.reserveBlob(this.id, bytes, this.key);
    this.reservedBytes = bytes;
  }

  /** Without the event loop, as in `set`, it waits for the lock as any write does. */
  private locked(work: () => void): Task {
    const call = (): void => this.engine.locked(work);
    return waitFor({ now: call, later: () => runLater(this.engine.whenFree(call)) });
  }

  private failure(cause: unknown): CacheError {
    return ioError(`write ${this.maintenance.storage.directory.blobs.pathOf(this.id)}`, cause);
  }
}
