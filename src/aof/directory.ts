// The names in a cache's directory:
//
//   cache.aof            The oldest segment of the log. There is never a moment without it.
//   cache.aof.ADDRESS    Each later segment, by the address of its first frame.
//   cache.aof.blobs      A directory with a file for each large value.
//   cache.aof.reserve     Space that is held back for a full volume.
//   cache.aof.tmp        The first segment of a new log, until it replaces the old one.
//   cache.aof.KIND-N     Files that are kept for their damage, or are on their way out.

import { CacheError, codeOf } from '../contract/errors.ts';
import { basename, dirname, join } from '../runtime/built-ins.ts';
import { succeeds } from '../runtime/calls.ts';
import { distinctBits } from '../runtime/random.ts';
import { block } from '../runtime/real-time.ts';
import type { Task } from '../runtime/task.ts';
import { BlobDirectory } from './blobs/blob-directory.ts';
import type { Lock } from './locking/lock.ts';
import { LOG_NAME } from './locking/site.ts';
import type { File, FileSystem, OpenMode } from './platform/system.ts';

/** Enough for any address, so that names sort as their segments follow each other. */
const ADDRESS_DIGITS = 16;
const SEGMENT = /^\d{16}$/;

/** What may follow `cache.aof.` in a name that the cache has made. People keep copies beside it too. */
const OWN_NAME = /^(|tmp|reserve|(old|dropped|damaged)-\d+|(damaged-\d+\.)?(\d{16}|blobs))$/;

/** Enough to look into what happened, without a bad disk filling itself. */
const DAMAGED_FILES_KEPT = 3;

/** Virus scanners and indexers hold a new file for a moment, and a rename then fails. */
const RENAME_RETRY_DELAYS_MS = [1, 4, 15, 30];
const RENAME_RETRY_CODES = new Set<unknown>(['EPERM', 'EACCES', 'EBUSY']);

const REOPEN = 'Close the cache and open it again.';

/** The files of one cache. It holds all that an opener must give back, and refers to nothing else. */
export class Directory {
  declare readonly path: string;
  /** If `cache.aof` is a symbolic link, this is where it leads, and the other files lie beside that. */
  declare readonly logPath: string;
  declare readonly blobs: BlobDirectory;
  readonly isShared: boolean = false;
  /** Whether a change of names may not have reached the disk. */
  needsSync = true;

  declare protected readonly files: FileSystem;
  declare private readonly home: string;
  private readonly opened = new Set<File>();
  private exclusive: Lock | undefined = undefined;
  private changes = 0;

  constructor(files: FileSystem, path: string) {
    this.files = files;
    this.path = path;
    this.logPath = files.follow(join(path, LOG_NAME));
    this.home = dirname(this.logPath);
    this.blobs = new BlobDirectory(files, this.logPath);
  }

  get temporaryPath(): string {
    return `${this.logPath}.tmp`;
  }

  get reservePath(): string {
    return `${this.logPath}.reserve`;
  }

  segmentPath(address: number): string {
    return `${this.logPath}.${String(address).padStart(ADDRESS_DIGITS, '0')}`;
  }

  /** Takes the right to change the directory. */
  *enter(): Task {
    this.exclusive = yield* this.files.lock(this.path, this.logPath);
  }

  /** Frees the directory. A later change takes the lock again, if the log is as it was left. */
  leave(): void {
    this.exclusive?.release();
  }

  /** Fails unless the lock is held, or can be had again while `log` is as this opener left it. */
  assertLocked(log?: { isUntouched(): boolean }): void {
    const lock = this.exclusive;
    if (lock === undefined || lock.isHeld()) return;
    try {
      // The first check keeps a lock out of a directory that has become another cache's.
      if (log?.isUntouched() !== false && lock.regain() && log?.isUntouched() !== false) return;
    } catch (error) {
      // At the end of the stack it could be freed only in part, and then never be had again.
      if (!(error instanceof RangeError)) lock.release();
      throw error;
    }
    lock.release();
    const message = `The lock of ${this.path} was deleted, and another cache has opened it since. ${REOPEN}`;
    throw new CacheError('ERR_CACHE_IO', message);
  }

  /** The error for a log that somebody has taken away, or copied another over. */
  replaced(): CacheError {
    const message = `${this.logPath} was deleted or replaced while the cache was open. ${REOPEN}`;
    return new CacheError('ERR_CACHE_IO', message);
  }

  /** The file at `path`, if there is one. */
  open(path: string, mode: OpenMode): File | undefined {
    try {
      return this.track(path, mode);
    } catch (error) {
      if (codeOf(error) === 'ENOENT') return undefined;
      throw error;
    }
  }

  /** The oldest segment, if there is one. Between the two renames of `displace` it has another name. */
  openFirst(mode: OpenMode): { file: File; path: string } | undefined {
    for (let path = this.logPath; ;) {
      const file = this.open(path, mode);
      if (file !== undefined) return { file, path };
      const names = this.list();
      const next = names.includes('') ? this.logPath : this.former('old', names).at(0);
      // A name that is listed and cannot be opened is a link to nowhere, or is being deleted.
      if (next === undefined || (next === path && !this.list().includes(''))) return undefined;
      if (next === path) return { file: this.track(path, mode), path };
      path = next;
    }
  }

  /** The addresses in the names of the later segments, in order. */
  segmentAddresses(): number[] {
    return this.list()
      .filter((name) => SEGMENT.test(name))
      .map(Number)
      .sort((a, b) => a - b);
  }

  /** Makes an empty file in place of any at `path`, with the owner and the mode of the log. */
  create(path: string): File {
    let file: File;
    try {
      file = this.track(path, 'create');
    } catch (error) {
      if (codeOf(error) !== 'EEXIST') throw error;
      this.remove(path);
      file = this.track(path, 'create');
    }
    try {
      this.files.imitate(path, this.logPath);
      return file;
    } catch (error) {
      this.discard(path, file);
      throw error;
    }
  }

  /** Closes and deletes a file that will not be used. What stays is removed as a leftover. */
  discard(path: string, file: File): void {
    succeeds(() => file.isAt(path) && this.remove(path));
    void this.close(file, true);
  }

  /** On Windows a deleted file may keep its name until it is closed, and the next one needs that. */
  remove(path: string): void {
    const aside = `${this.logPath}.dropped-${distinctBits() + 1}`;
    this.noteChange();
    if (succeeds(() => this.files.rename(path, aside))) succeeds(() => this.files.remove(aside));
    else this.files.remove(path);
  }

  /** Makes the file at `path` the segment at `address`, in place of any that another log has left there. */
  insert(path: string, address: number): void {
    this.remove(this.segmentPath(address));
    this.files.rename(path, this.segmentPath(address));
  }

  /** Makes `file`, which is at `path`, the oldest segment in place of the present one. */
  promote(path: string, file: File): void {
    // An operator may have changed the log's mode or owner since this file was made.
    this.files.imitate(path, this.logPath);
    for (let attempt = 0; ; attempt++) {
      try {
        this.rename(path, file);
        return this.noteChange();
      } catch (error) {
        const retries = attempt < RENAME_RETRY_DELAYS_MS.length;
        if (!retries || !RENAME_RETRY_CODES.has(codeOf(error))) throw error;
        block(RENAME_RETRY_DELAYS_MS[attempt]);
      }
    }
  }

  /** Deletes what crashes and replaced logs have left, and keeps the segments at `addresses`. */
  removeLeftovers(addresses: readonly number[]): void {
    for (const name of this.list()) {
      const path = `${this.logPath}.${name}`;
      if (SEGMENT.test(name) ? !addresses.includes(Number(name)) : name === 'tmp')
        this.remove(path);
      else if (/^(old|dropped)-\d+$/.test(name)) succeeds(() => this.files.remove(path));
    }
  }

  /** Keeps the damaged file at `path` under another name, which it returns. */
  keepDamaged(path: string): string {
    const aside = this.nextFormer('damaged');
    this.files.preserve(path, aside);
    this.removeDamaged(DAMAGED_FILES_KEPT);
    return aside;
  }

  /** Deletes the files that were kept for their damage, but for the newest `kept`. */
  removeDamaged(kept = 0): void {
    const keptNames = this.former('damaged')
      .slice(0, kept)
      .map((path) => path.slice(this.logPath.length + 1));
    this.removeFiles(
      (name) => name.startsWith('damaged-') && !keptNames.includes(name.split('.')[0]),
    );
  }

  /** Moves the later segments and the blobs to the names that they would have if the log were at `path`. */
  moveRestBeside(path: string): void {
    this.noteChange();
    for (const name of this.list().filter((each) => SEGMENT.test(each) || each === 'blobs'))
      this.files.rename(`${this.logPath}.${name}`, `${path}.${name}`);
  }

  /** Deletes those of the names in `list` that `picks` says. */
  removeFiles(picks: (name: string) => boolean): void {
    for (const name of this.list().filter((each) => OWN_NAME.test(each) && picks(each))) {
      const path = name === '' ? this.logPath : `${this.logPath}.${name}`;
      this.noteChange();
      if (!name.endsWith('blobs')) this.files.remove(path);
      else new BlobDirectory(this.files, path.slice(0, -'.blobs'.length)).removeAll();
    }
  }

  /** Whether any file of a cache is there, other than those of the lock. */
  hasFiles(): boolean {
    return this.list().some((name) => OWN_NAME.test(name));
  }

  /** Has the next sync include the names. */
  noteChange(): void {
    this.changes++;
    this.needsSync = true;
  }

  /** Where a directory cannot be synced, as on Windows, syncing `file` makes its new name last. */
  sync(file: File): void {
    if (this.needsSync && !this.files.syncDirectory(this.home)) file.sync();
    this.needsSync = false;
  }

  async syncAsync(file: File): Promise<void> {
    const { changes } = this;
    if (this.needsSync && !(await this.files.syncDirectoryAsync(this.home))) await file.syncAsync();
    if (changes === this.changes) this.needsSync = false;
  }

  /** The length of all the files of the cache, those of its lock included. `blobBytes` spares a look at each blob. */
  diskBytes(blobBytes?: number): number {
    const own = (name: string): boolean =>
      name.startsWith(basename(this.logPath)) || /^aof[-.]/.test(name);
    const sizeOf = (path: string): number =>
      (path === this.blobs.path ? blobBytes : undefined) ?? this.files.sizeOf(path);
    return this.names()
      .filter(own)
      .reduce((sum, name) => sum + sizeOf(join(this.home, name)), 0);
  }

  /** What the volume has room for. */
  freeBytes(): number {
    return this.files.freeBytes(this.home);
  }

  /** With `isUrgent` it blocks, so that the space of a deleted file is free on return. */
  async close(file: File, isUrgent = false): Promise<void> {
    if (this.opened.delete(file)) await file.close(isUrgent);
  }

  /** Closes every file and frees the directory. With `syncs`, what was written reaches the disk first. */
  async dispose(syncs = false): Promise<void> {
    const files = [...this.opened];
    this.blobs.closeHeld();
    this.leave();
    if (syncs) await Promise.allSettled(files.map(async (file) => file.syncAsync()));
    await Promise.all(files.map((file) => this.close(file)));
  }

  /** What follows `cache.aof.` in each name, and an empty string for `cache.aof` itself. */
  list(): string[] {
    const stem = `${basename(this.logPath)}.`;
    return this.names().flatMap((name) =>
      `${name}.`.startsWith(stem) ? name.slice(stem.length) : [],
    );
  }

  /** The names beside the log. */
  private names(): string[] {
    try {
      return this.files.list(this.home);
    } catch (error) {
      if (codeOf(error) === 'ENOENT') return [];
      throw error;
    }
  }

  private track(path: string, mode: OpenMode): File {
    const file = this.files.open(path, mode, this.isShared);
    this.opened.add(file);
    return file;
  }

  private rename(path: string, file: File): void {
    try {
      this.files.rename(path, this.logPath);
    } catch (error) {
      if (codeOf(error) !== 'EPERM') throw error;
      this.displace(path, file);
    }
  }

  /** Windows does not replace a file that is open, as the log is, but it does let it be renamed. */
  private displace(path: string, file: File): void {
    const displaced = this.nextFormer('old');
    this.files.rename(this.logPath, displaced);
    try {
      this.files.rename(path, this.logPath);
    } catch (error) {
      this.files.rename(displaced, this.logPath);
      throw error;
    }
    // It may go only once its successor's name is on disk. If it stays, it is a leftover.
    succeeds(() => {
      this.noteChange();
      this.sync(file);
      this.files.remove(displaced);
    });
  }

  /** The paths of the files of one `kind`, newest first. */
  private former(kind: 'damaged' | 'old', names = this.list()): string[] {
    const numbers = names.flatMap(
      (name) => new RegExp(`^${kind}-([1-9]\\d*)$`).exec(name)?.[1] ?? [],
    );
    return numbers
      .map(Number)
      .sort((a, b) => b - a)
      .map((number) => `${this.logPath}.${kind}-${number}`);
  }

  private nextFormer(kind: 'damaged' | 'old'): string {
    const last = this.former(kind).at(0)?.split('-').at(-1) ?? 0;
    return `${this.logPath}.${kind}-${Number(last) + 1}`;
  }
}
