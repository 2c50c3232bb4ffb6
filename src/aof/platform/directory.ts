import { basename, dirname, join } from 'node:path';
import { CacheError, codeOf } from '../../contract/errors.ts';
import { block } from '../../runtime/real-time.ts';
import type { Task } from '../../runtime/task.ts';
import type { Lock } from '../locking/lock.ts';
import { FencedFile } from './fenced-file.ts';
import { succeeds } from './paths.ts';
import type { File, FileSystem, OpenMode } from './system.ts';

const LOG_NAME = 'cache.aof';

/** Files named `cache.aof.KIND-N`: logs kept for their damage or moved out of a draft's way, and drafts. */
type Former = 'damaged' | 'old' | 'dropped';

/** Enough to look into what happened, without a bad disk filling itself. */
const DAMAGED_FILES_KEPT = 3;

/** Virus scanners and indexers hold a new file for a moment, and a rename then fails. */
const RENAME_RETRY_DELAYS_MS = [1, 4, 15, 30];
const RENAME_RETRY_CODES = new Set<unknown>(['EPERM', 'EACCES', 'EBUSY']);

const REOPEN = 'Close the cache and open it again.';

/** The files of one cache, and what may be done to them. */
export class Directory {
  readonly path: string;
  /** If `cache.aof` is a symbolic link, this is where it leads, and the log is rewritten there. */
  readonly logPath: string;
  /** Whether the log's name may not have reached the disk. */
  needsSync = true;

  protected readonly files: FileSystem;
  protected readonly draftPath: string;
  protected log: FencedFile | undefined;

  readonly #home: string;
  #lock: Lock | undefined;
  #renames = 0;

  constructor(files: FileSystem, path: string) {
    this.files = files;
    this.path = path;
    this.logPath = files.follow(join(path, LOG_NAME));
    this.#home = dirname(this.logPath);
    this.draftPath = `${this.logPath}.tmp`;
  }

  /** Takes the right to change the directory. */
  *lock(): Task {
    this.#lock = yield* this.files.lock(this.path, this.logPath);
  }

  /** Frees the directory. A later change takes the lock again, if the log is as it was left. */
  unlock(): void {
    this.#lock?.release();
  }

  /** Fails unless the lock is held, or can be had again before anybody else has written. */
  assertLocked(): void {
    const lock = this.#lock;
    if (lock === undefined || lock.isHeld()) return;
    // The first look keeps a lock out of a directory that has become another cache's.
    const isUntouched = (): boolean => {
      if (this.log !== undefined) this.assertHolds(this.log);
      return this.log?.hasChanged() !== true;
    };
    let isRegained = false;
    try {
      isRegained = isUntouched() && lock.regain() && isUntouched();
    } finally {
      if (!isRegained) lock.release();
    }
    if (isRegained) return;
    const message = `The lock of ${this.path} was deleted, and another cache has opened it since. ${REOPEN}`;
    throw new CacheError('ERR_CACHE_IO', message);
  }

  /** The log, or `undefined` if the directory has none. Fails if there is no directory. */
  openLog(mode: 'read' | 'update'): File | undefined {
    const file = this.#openLog(mode);
    return file && mode === 'update' ? this.adoptLog(file) : file;
  }

  /** Fails unless `file` is still the log. If it is not, the directory may have a new owner. */
  assertHolds(file: File): void {
    if (!file.isAt(this.logPath)) throw this.replaced();
  }

  /** The error for a log that somebody has taken away, or copied another over. */
  replaced(): CacheError {
    const message = `${this.logPath} was deleted or replaced while the cache was open. ${REOPEN}`;
    return new CacheError('ERR_CACHE_IO', message);
  }

  /** Starts the file that will become the next log. */
  createDraft(): FencedFile {
    this.assertLocked();
    this.#removeDraft();
    const file = this.open(this.draftPath, 'create');
    try {
      // Already now, so that the next owner can remove a draft that a crash of root's leaves.
      this.files.imitate(this.draftPath, this.logPath);
      return this.fence(file, 0);
    } catch (error) {
      void this.discardDraft(file);
      throw error;
    }
  }

  /** Deletes what a crash during a rewrite left behind. */
  removeLeftovers(): void {
    this.#removeDraft();
    this.#removeDisplacedLogs(this.log);
  }

  /** Closes and deletes a draft that will not be used. Never rejects. */
  discardDraft(file: File): Promise<void> {
    try {
      if (this.isDraft(file)) this.#removeDraft();
    } catch {
      // The next rewrite, or the next open, removes it.
    }
    return file.close();
  }

  /** Whether `file` is still the draft. */
  isDraft(file: File): boolean {
    return file.isAt(this.draftPath);
  }

  /** Makes the draft the log. */
  promoteDraft(draft: FencedFile): void {
    this.assertLocked();
    if (!this.isDraft(draft)) {
      throw new CacheError('ERR_CACHE_IO', `${this.draftPath} was deleted or replaced. Try again.`);
    }
    // An operator may have changed the log's mode or owner while the draft was being written.
    if (this.log !== undefined) this.files.imitate(this.draftPath, this.logPath);
    for (let attempt = 0; !this.#tryRename(draft, attempt); attempt++) {
      // Writes must not slip in between the last copy and the rename, so this wait blocks.
      block(RENAME_RETRY_DELAYS_MS[attempt]);
    }
    this.log = draft;
    this.#renames++;
    this.needsSync = true;
  }

  /** Keeps the log under another name, which it returns, and deletes the oldest such files. */
  setLogAside(): string {
    const former = this.#formerLogs('damaged');
    const aside = this.#nextFormerLog('damaged');
    this.files.preserve(this.logPath, aside);
    for (const path of former.slice(DAMAGED_FILES_KEPT - 1)) this.files.remove(path);
    return aside;
  }

  /** Where a directory cannot be synced, as on Windows, syncing the file makes its new name last. */
  sync(): void {
    if (!this.needsSync) return;
    if (!this.files.syncDirectory(this.#home)) this.log?.sync();
    this.needsSync = false;
  }

  async syncAsync(): Promise<void> {
    if (!this.needsSync) return;
    const renames = this.#renames;
    if (!(await this.files.syncDirectoryAsync(this.#home))) await this.log?.syncAsync();
    if (renames === this.#renames) this.needsSync = false;
  }

  /** Takes `file` for the log, whose name may be newer than the last sync. */
  protected adoptLog(file: File): FencedFile {
    this.#renames++;
    this.needsSync = true;
    return (this.log = this.fence(file, file.size()));
  }

  protected open(path: string, mode: OpenMode): File {
    return this.files.open(path, mode);
  }

  protected fence(file: File, size: number): FencedFile {
    return new FencedFile(file, size, () => this.assertLocked());
  }

  /** On Windows a deleted file may keep its name until it is closed, and the next draft needs that. */
  #removeDraft(): void {
    const { files, draftPath } = this;
    const isDropped = succeeds(() => {
      const names = files.list(this.#home);
      const dropped = this.#formerLogs('dropped', names);
      if (names.includes(basename(draftPath))) {
        dropped.push(this.#nextFormerLog('dropped', names));
        files.rename(draftPath, dropped[dropped.length - 1]);
      }
      for (const path of dropped) succeeds(() => files.remove(path));
    });
    // This takes neither a descriptor nor space.
    if (!isDropped) files.remove(draftPath);
  }

  #openLog(mode: 'read' | 'update'): File | undefined {
    try {
      return this.open(this.logPath, mode);
    } catch (error) {
      if (codeOf(error) !== 'ENOENT') throw error;
    }
    // A crash between the two renames of `#displaceLog` leaves the log under another name.
    const displaced = this.#formerLogs('old').at(0);
    if (displaced === undefined) return undefined;
    if (mode === 'update') this.files.rename(displaced, this.logPath);
    return this.open(mode === 'update' ? this.logPath : displaced, mode);
  }

  #tryRename(draft: File, attempt: number): boolean {
    try {
      this.#renameDraft(draft);
      return true;
    } catch (error) {
      const retries = attempt < RENAME_RETRY_DELAYS_MS.length;
      if (retries && RENAME_RETRY_CODES.has(codeOf(error))) return false;
      throw error;
    }
  }

  #renameDraft(draft: File): void {
    try {
      this.files.rename(this.draftPath, this.logPath);
    } catch (error) {
      if (codeOf(error) !== 'EPERM') throw error;
      this.#displaceLog(draft);
    }
  }

  /** Windows does not replace a file that is open, as the log is, but it does let it be renamed. */
  #displaceLog(draft: File): void {
    const displaced = this.#nextFormerLog('old');
    this.files.rename(this.logPath, displaced);
    try {
      this.files.rename(this.draftPath, this.logPath);
    } catch (error) {
      this.files.rename(displaced, this.logPath);
      throw error;
    }
    this.#removeDisplacedLogs(draft);
  }

  #removeDisplacedLogs(successor: File | undefined): void {
    try {
      const displaced = this.#formerLogs('old');
      // They may go only once their successor's name is on disk.
      if (displaced.length > 0 && !this.files.syncDirectory(this.#home)) successor?.sync();
      for (const path of displaced) this.files.remove(path);
    } catch {
      // They take only space, and the next rewrite or open tries again.
    }
  }

  /** Their paths, newest first. */
  #formerLogs(kind: Former, names?: readonly string[]): string[] {
    return this.#formerNumbers(kind, names).map((number) => `${this.logPath}.${kind}-${number}`);
  }

  #nextFormerLog(kind: Former, names?: readonly string[]): string {
    return `${this.logPath}.${kind}-${(this.#formerNumbers(kind, names).at(0) ?? 0) + 1}`;
  }

  #formerNumbers(kind: Former, names: readonly string[] = this.files.list(this.#home)): number[] {
    const stem = `${basename(this.logPath)}.${kind}-`;
    const numbers = names
      .map((name) => (name.startsWith(stem) ? name.slice(stem.length) : ''))
      .filter((number) => /^[1-9]\d*$/.test(number));
    return numbers.map(Number).sort((a, b) => b - a);
  }
}
