// The write lock, where Node offers no file lock. An opener sets its lock flag in a file that all
// share, and then reads the file: if no other lock flag is set, it holds the lock, and otherwise it
// clears its own and tries later (Burns and Lynch, 1980). Of two that both set theirs, at least one
// sees the other's, since a read sees every write that has returned. Renaming a token there and back
// would be simpler, but the file system journals that, and it made a write take half as long again.
//
// The lock file has a directory to itself, `aof-turn`, a name that released versions rely on. It is
// made by renaming a temporary directory with the lock file in it, which fails if there is one that is
// not empty. So there are never two lock files, and the holder of the lock may remove the file: its
// flag then stays set, which keeps out the openers that still have the old file open.

import { codeOf } from '../../contract/errors.ts';
import { fs, join } from '../../runtime/built-ins.ts';
import { succeeds } from '../../runtime/calls.ts';
import { distinctBits } from '../../runtime/random.ts';
import { block, uptimeMs } from '../../runtime/real-time.ts';
import { accessWithin, grant } from '../platform/access.ts';
import { discardFile } from '../platform/paths.ts';
import { Fairness } from './fairness.ts';
import { hex } from './host.ts';
import { LOCK_FLAG, LockFile } from './lock-file.ts';
import { LEASE_MS, type Site } from './site.ts';

const ID = /^[0-9a-f]{16}$/;

const STICKY = 0o1000;

/**
 * The last two openers may leave at once, and each see the other's lock flag, so they try again.
 * The attempts also last longer than an opener defers to a waiter.
 */
const LEAVING = { tries: 6, leastPauseMs: 0.7 };

/** One opener's handle on the write lock. */
export class WriteLock {
  declare private readonly site: Site;
  declare private readonly id: string;
  declare private readonly lockDirectory: string;
  private readonly fairness = new Fairness();
  private lockFile: LockFile | undefined;
  private _isHeld = false;
  /** Whether this opener's lock flag may be set, even after a call that failed. */
  private isFlagSet = false;
  /** Whether the last attempt met a rival. The next then reads the file before it sets its flag. */
  private isContended = false;
  /** Whether the lock file has lines of dead openers, and is to be made anew. */
  private isStale = false;
  private seenAt = 0;

  constructor(site: Site, id: string) {
    this.site = site;
    this.id = id;
    this.lockDirectory = lockDirectoryOf(site);
  }

  /** Whether it is held, and the lock file was in place a moment ago. */
  get isHeld(): boolean {
    return this._isHeld && (uptimeMs() - this.seenAt < LEASE_MS || this.isInPlace());
  }

  /** Whether the last call found no lock file. */
  get isMissing(): boolean {
    return this.lockFile === undefined;
  }

  /** Takes the lock, if there is a lock file and nobody holds it. */
  tryTake(): boolean {
    const lockFile = this.currentLockFile();
    if (lockFile === undefined) return false;
    if (this.isContended && !this.readsAsFree(lockFile)) return false;
    try {
      this.isFlagSet = true;
      lockFile.set(LOCK_FLAG);
      if (this.readsAsFree(lockFile)) {
        this.fairness.enter(lockFile);
        this._isHeld = true;
      }
    } finally {
      if (!this._isHeld) this.clearFlag();
    }
    return this._isHeld;
  }

  /** Creates the lock file and takes the lock, unless there is a lock file already. */
  tryMake(): boolean {
    const temporary = temporaryDirectoryOf(this.site, this.id);
    // Its name must differ from that of every earlier lock file, so that openers see the change.
    const name = hex(distinctBits()) + hex(distinctBits());
    try {
      const access = accessWithin(this.site.directory);
      fs.mkdirSync(temporary, 0o700);
      LockFile.create(join(temporary, name), this.id);
      grant(join(temporary, name), access);
      grant(temporary, { ...access, mode: access.mode | ((access.mode & 0o444) >> 2) });
      fs.renameSync(temporary, this.lockDirectory);
    } catch (error) {
      removeDirectory(temporary);
      if (['ENOTEMPTY', 'EEXIST', 'ENOENT'].includes(codeOf(error) ?? '')) return false;
      throw error;
    }
    this.isStale = this.isContended = false;
    try {
      // The last lock file may have been deleted under a holder, which needs this long to find out.
      block(LEASE_MS);
      return this.tryTake();
    } catch (error) {
      // Without a descriptor, nothing else would clear the flag that the file was created with.
      if (this.isMissing) discardFile(join(this.lockDirectory, name));
      throw error;
    }
  }

  /** Releases the lock, if it is held or an earlier call has failed. Never throws. */
  release(): void {
    if (this._isHeld && this.isStale) {
      this.isStale = false;
      succeeds(() => this.retireLockFile());
    }
    this._isHeld = false;
    this.clearFlag();
  }

  /** The ids of the others that hold the lock, or are trying to take it. */
  rivals(): string[] {
    const lockFile = this.currentLockFile();
    lockFile?.read();
    const ids = lockFile?.othersWith(LOCK_FLAG) ?? [];
    if (ids.every((id) => ID.test(id))) return ids;
    this.removeLockFile();
    return [];
  }

  /** Frees the lock if the dead opener `id` holds it. */
  freeIfHeldBy(id: string): void {
    if (this.rivals().includes(id)) this.lockFile?.clear(LOCK_FLAG, id);
  }

  /** Has the next release replace the lock file, so that the lines of dead openers do not pile up. */
  noteDeath(): void {
    this.isStale = true;
  }

  /** Closes the lock file, and removes it unless somebody else holds the lock. */
  leave(): void {
    try {
      for (let tries = LEAVING.tries; !this._isHeld && !this.tryTake();) {
        if (this.isMissing || --tries === 0) return;
        block(LEAVING.leastPauseMs * (1 + (distinctBits() % 256) / 256));
      }
      this.retireLockFile();
    } finally {
      this.clearFlag();
      this.closeLockFile();
    }
  }

  /** The current lock file. Checking for it at each attempt also detects a deleted directory at once. */
  private currentLockFile(): LockFile | undefined {
    if (this.isInPlace()) return this.lockFile;
    const name = namesIn(this.lockDirectory).find((each) => ID.test(each));
    try {
      if (name !== undefined)
        this.lockFile = LockFile.join(join(this.lockDirectory, name), this.id);
      // A file that a desktop or a backup tool has left here would keep it from being made again.
      else removeDirectory(this.lockDirectory, (each) => !ID.test(each));
    } catch (error) {
      if (codeOf(error) === 'ELOOP') removeDirectory(this.lockDirectory, (each) => each === name);
      else if (codeOf(error) !== 'ENOENT') throw error;
    }
    if (this.lockFile?.isIntact === false) this.removeLockFile();
    return this.lockFile;
  }

  private isInPlace(): boolean {
    this.seenAt = uptimeMs();
    if (this.lockFile !== undefined && fs.existsSync(this.lockFile.path)) return true;
    this.closeLockFile();
    return false;
  }

  private readsAsFree(lockFile: LockFile): boolean {
    lockFile.read();
    if (!lockFile.isIntact) {
      // Somebody has written over it, which is no worse than deleting it.
      this.removeLockFile();
      return false;
    }
    const isTaken = lockFile.isSetByOther(LOCK_FLAG);
    if (isTaken) this.fairness.wait(lockFile, this.seenAt);
    this.isContended = isTaken || this.fairness.defers(lockFile, this.seenAt);
    return !this.isContended;
  }

  private clearFlag(): void {
    try {
      if (this.isFlagSet) this.lockFile?.clear(LOCK_FLAG);
      this.isFlagSet = false;
    } catch {
      // The next `release` tries again.
    }
  }

  /** Within a sticky directory, a lock's directory that is another user's could be emptied, but then not replaced. */
  private retireLockFile(): void {
    if (!this.isInPlace()) return;
    const { mode, uid } = fs.statSync(this.site.directory);
    const mayReplace = (): boolean =>
      [0, uid, fs.statSync(this.lockDirectory).uid].includes(process.geteuid?.() ?? 0);
    if ((mode & STICKY) === 0 || mayReplace()) this.removeLockFile();
  }

  private removeLockFile(): void {
    try {
      if (this.lockFile !== undefined) fs.unlinkSync(this.lockFile.path);
    } catch (error) {
      if (codeOf(error) !== 'ENOENT') throw error;
    }
    this.closeLockFile();
    succeeds(() => fs.rmdirSync(this.lockDirectory));
  }

  private closeLockFile(): void {
    const lockFile = this.lockFile;
    this.lockFile = undefined;
    this._isHeld = this.isFlagSet = false;
    lockFile?.close();
  }
}

/** Removes what the dead opener `id` has left of a lock file that it was making. */
export function sweepTemporaryLockFile(site: Site, id: string): void {
  removeDirectory(temporaryDirectoryOf(site, id));
}

/** Removes the lock file of openers that are all dead. */
export function sweepLockFile(site: Site): void {
  removeDirectory(lockDirectoryOf(site));
}

function lockDirectoryOf({ directory, stem }: Site): string {
  return join(directory, `${stem}-turn`);
}

function temporaryDirectoryOf(site: Site, id: string): string {
  return `${lockDirectoryOf(site)}.${id}`;
}

/** A link or a file in the place of `home` is removed, so that nothing beyond it is touched. */
function namesIn(lockDirectory: string): string[] {
  try {
    if (fs.lstatSync(lockDirectory, { throwIfNoEntry: false })?.isDirectory() === false)
      discardFile(lockDirectory);
    return fs.readdirSync(lockDirectory);
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return [];
    throw error;
  }
}

function removeDirectory(
  lockDirectory: string,
  picks: (name: string) => boolean = () => true,
): void {
  succeeds(() => {
    for (const name of namesIn(lockDirectory).filter(picks)) discardFile(join(lockDirectory, name));
    fs.rmdirSync(lockDirectory);
  });
}
