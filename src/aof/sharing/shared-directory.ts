import { basename, dirname } from 'node:path';
import { CacheError, codeOf, ioError } from '../../contract/errors.ts';
import { runNow, type Task } from '../../runtime/task.ts';
import type { Membership } from '../locking/membership.ts';
import { LogFile } from '../log-file.ts';
import { Directory } from '../platform/directory.ts';
import { FencedFile } from '../platform/fenced-file.ts';
import type { File, OpenMode, System, Timers } from '../platform/system.ts';
import { readHeader } from '../recovery/survey.ts';

/** How long a seat that was seen in its place is taken to be there. */
const SEAT_TRUST_MS = 5;

/**
 * A directory that other openers use too. It holds all that an opener must give back, and refers to
 * nothing else of it, so it can outlast one that is dropped.
 */
export class SharedDirectory extends Directory {
  readonly #timers: Timers;
  readonly #codecName: string;
  readonly #open = new Set<File>();
  #seat: Membership | undefined;
  #seatSeenAt = -Infinity;
  #wasUnseated = false;

  constructor({ files, timers }: System, path: string, codecName: string) {
    super(files, path);
    this.#timers = timers;
    this.#codecName = codecName;
  }

  get seat(): Membership {
    if (this.#seat !== undefined) return this.#seat;
    throw new CacheError('ERR_CACHE_IO', `${this.path} is not open yet.`);
  }

  override *lock(): Task {
    this.#seat = yield* this.files.join(this.path, this.logPath);
  }

  override unlock(): void {
    this.#seat?.leave();
    this.#seatSeenAt = -Infinity;
  }

  override assertLocked(): void {
    if (this.seat.holdsLock()) return;
    const message = `The write lock of ${this.path} was deleted during a write. Try again.`;
    throw new CacheError('ERR_CACHE_IO', message);
  }

  override sync(): void {
    try {
      super.sync();
    } catch (error) {
      unlessDeleted(error);
    }
  }

  override syncAsync(): Promise<void> {
    return super.syncAsync().catch(unlessDeleted);
  }

  /** Takes the write lock if it is free. Only a write that `isNeeded` makes a deleted directory anew. */
  tryLock(isNeeded: boolean): boolean {
    try {
      const now = this.#timers.nowMs();
      if (now - this.#seatSeenAt >= SEAT_TRUST_MS) {
        const isInPlace = this.seat.isInPlace();
        if (!isInPlace && !isNeeded) return false;
        if (!isInPlace) this.#takeNewSeat();
        this.#seatSeenAt = now;
      }
      return this.seat.tryLock();
    } catch (error) {
      throw ioError(`take the write lock of ${this.path}`, error);
    }
  }

  /** Replaces a seat that was missing at the last call too. At the first, all may be being deleted. */
  keepSeat(): void {
    const isUnseated = !this.seat.isInPlace();
    if (isUnseated && this.#wasUnseated && this.#hasLog()) this.#takeNewSeat();
    this.#wasUnseated = isUnseated;
  }

  /** The log, which is made if there is none. During a turn. */
  openOrCreateLog(): File {
    const found = this.#unlessHeadless(this.openLog('update'));
    if (found !== undefined) return found;
    const file = this.createDraft();
    try {
      const log = LogFile.create(file, this.#codecName, 0);
      log.endBase(log.size(), 0);
      log.write(true);
      this.promoteDraft(file);
      return file;
    } catch (error) {
      void this.discardDraft(file);
      throw error;
    }
  }

  /** The log, if there is one. It changes nothing but this opener's seat, and so needs no turn. */
  openLogIfThere(): File | 'being replaced' | undefined {
    if (!this.#hasLog()) {
      if (this.#list().some((name) => name.startsWith(`${basename(this.logPath)}.old-`))) {
        return 'being replaced';
      }
      if (!this.#hasLog()) return undefined;
    }
    if (!this.seat.isInPlace()) this.#takeNewSeat();
    const file = this.#openIfThere(this.logPath, 'update');
    return file === undefined ? 'being replaced' : this.#unlessHeadless(this.adoptLog(file));
  }

  /** The length of the draft that a rewrite is filling, if there is one. */
  draftSize(): number | undefined {
    const draft = this.#openIfThere(this.draftPath, 'read');
    try {
      return draft?.size();
    } finally {
      void draft?.close();
    }
  }

  /** Closes every file and gives up the seat. With `syncs`, what was written reaches the disk first. */
  async dispose(syncs = false): Promise<void> {
    const files = [...this.#open];
    this.unlock();
    if (syncs) await Promise.allSettled(files.map(async (file) => file.syncAsync()));
    await Promise.all(files.map((file) => this.discardDraft(file)));
  }

  protected override open(path: string, mode: OpenMode): File {
    return this.files.open(path, mode, true);
  }

  /** Only the log needs the turn: a draft is nobody else's business until it is promoted. */
  protected override fence(file: File, size: number): FencedFile {
    const askLeave = (): void => {
      if (fenced === this.log) this.assertLocked();
    };
    const fenced = new FencedFile(file, size, askLeave, () => this.#open.delete(fenced));
    this.#open.add(fenced);
    return fenced;
  }

  #takeNewSeat(): void {
    this.unlock();
    this.files.ensureDirectory(this.path);
    runNow(this.lock());
  }

  #unlessHeadless(file: File | undefined): File | undefined {
    let isLog = false;
    try {
      isLog = file !== undefined && readHeader(file, this.logPath) !== undefined;
      return isLog ? file : undefined;
    } finally {
      if (!isLog) void file?.close();
    }
  }

  #openIfThere(path: string, mode: 'read' | 'update'): File | undefined {
    try {
      return this.open(path, mode);
    } catch (error) {
      if (codeOf(error) === 'ENOENT') return undefined;
      throw error;
    }
  }

  #hasLog(): boolean {
    return this.#list().includes(basename(this.logPath));
  }

  #list(): string[] {
    try {
      return this.files.list(dirname(this.logPath));
    } catch (error) {
      if (codeOf(error) === 'ENOENT') return [];
      throw error;
    }
  }
}

/** Deleting the directory clears the cache, and leaves nothing to be synced. */
function unlessDeleted(error: unknown): void {
  if (codeOf(error) !== 'ENOENT') throw error;
}
