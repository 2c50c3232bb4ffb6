import { CacheError, codeOf, ioError, isLackOfSpace } from '../../contract/errors.ts';
import { runNow, type Task } from '../../runtime/task.ts';
import { Directory } from '../directory.ts';
import type { Membership } from '../locking/membership.ts';
import type { File, System, Timers } from '../platform/system.ts';
import { Reserve } from '../reserve.ts';
import { LOCK_FILE_BYTES } from '../thresholds.ts';

/** How long a membership that was seen in its place is taken to be there. */
const MEMBERSHIP_TRUST_MS = 5;

/** A directory that other openers use too. Deleting it clears the cache, and is no failure. */
export class SharedDirectory extends Directory {
  override readonly isShared = true;

  declare private readonly timers: Timers;
  private joined: Membership | undefined = undefined;
  private seenAt = -Infinity;
  private wasMissing = false;

  constructor({ files, timers }: System, path: string) {
    super(files, path);
    this.timers = timers;
  }

  get membership(): Membership {
    if (this.joined !== undefined) return this.joined;
    throw new CacheError('ERR_CACHE_IO', `${this.path} is not open yet.`);
  }

  override *enter(): Task {
    this.joined = yield* this.files.join(this.path, this.logPath);
  }

  override leave(): void {
    this.joined?.leave();
    this.seenAt = -Infinity;
  }

  override assertLocked(): void {
    if (this.membership.holdsLock()) return;
    const message = `The write lock of ${this.path} was deleted during a write. Try again.`;
    throw new CacheError('ERR_CACHE_IO', message);
  }

  override sync(file: File): void {
    try {
      super.sync(file);
    } catch (error) {
      unlessDeleted(error);
    }
  }

  override syncAsync(file: File): Promise<void> {
    return super.syncAsync(file).catch(unlessDeleted);
  }

  /** Takes the write lock if it is free. Only a write that `isNeeded` makes a deleted directory anew. */
  tryLock(isNeeded: boolean): boolean {
    try {
      const now = this.timers.nowMs();
      if (now - this.seenAt >= MEMBERSHIP_TRUST_MS) {
        if (!isNeeded && !this.membership.isInPlace()) return false;
        if (isNeeded) this.rejoinIfMissing();
        this.seenAt = now;
      }
      return this.membership.tryLock();
    } catch (error) {
      // The lock's own files need a little room.
      if (isLackOfSpace(error) && new Reserve(this).spend(LOCK_FILE_BYTES))
        return this.tryLock(isNeeded);
      throw ioError(`take the write lock of ${this.path}`, error);
    }
  }

  /** Joins anew if the membership was missing at the last call too. At the first, all may be being deleted. */
  keepMembership(): void {
    const isMissing = !this.membership.isInPlace();
    if (isMissing && this.wasMissing && this.hasLog()) this.rejoinIfMissing();
    this.wasMissing = isMissing;
  }

  /** Whether any file of a log is there. */
  hasLog(): boolean {
    return this.list().some((name) => /^(|\d+|old-\d+)$/.test(name));
  }

  /** Joins anew if somebody has deleted the membership, and makes the directory if that is gone too. */
  rejoinIfMissing(): void {
    if (this.membership.isInPlace()) return;
    this.leave();
    this.files.ensureDirectory(this.path);
    runNow(this.enter());
  }

  /** Whether any other opener has published its status, and lives. */
  *hasPeers(): Task<boolean> {
    const { membership } = this;
    for (const id of membership.others()) {
      if (membership.statusOf(id) !== '' && (yield* membership.isLive(id))) return true;
    }
    return false;
  }
}

function unlessDeleted(error: unknown): void {
  if (codeOf(error) !== 'ENOENT') throw error;
}
