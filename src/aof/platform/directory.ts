import { join } from 'node:path';
import { CacheError, codeOf } from '../../contract/errors.ts';
import type { File, FileSystem } from './system.ts';

const LOG_NAME = 'cache.aof';

/** Former logs, named `cache.aof.KIND-N`: kept for their damage, or moved out of a draft's way. */
type Former = 'damaged' | 'old';

/** Enough to look into what happened, without a bad disk filling itself. */
const DAMAGED_FILES_KEPT = 3;

/** Virus scanners and indexers hold a new file for a moment, and a rename then fails. */
const RENAME_RETRY_DELAYS_MS = [1, 4, 15, 30];
const RENAME_RETRY_CODES = new Set<unknown>(['EPERM', 'EACCES', 'EBUSY']);

/** The files of one cache, and what may be done to them. */
export class Directory {
  readonly path: string;
  readonly logPath: string;
  /** Whether the log's name may not have reached the disk. */
  needsSync = true;

  readonly #files: FileSystem;
  readonly #draftPath: string;
  #renames = 0;

  constructor(files: FileSystem, path: string) {
    this.#files = files;
    this.path = path;
    this.logPath = join(path, LOG_NAME);
    this.#draftPath = `${this.logPath}.tmp`;
  }

  /** The log, or `undefined` if the directory has none. Fails if there is no directory. */
  openLog(mode: 'read' | 'update'): File | undefined {
    try {
      return this.#files.open(this.logPath, mode);
    } catch (error) {
      if (codeOf(error) !== 'ENOENT') throw error;
    }
    // A crash between the two renames of `#displaceLog` leaves the log under another name.
    const displaced = this.#formerLogs('old').at(0);
    if (displaced === undefined) return undefined;
    if (mode === 'update') this.#files.rename(displaced, this.logPath);
    return this.#files.open(mode === 'update' ? this.logPath : displaced, mode);
  }

  /** Fails unless `file` is still the log. If it is not, the directory may have a new owner. */
  assertHolds(file: File): void {
    if (file.isAt(this.logPath)) return;
    throw new CacheError(
      'ERR_CACHE_IO',
      `${this.logPath} was deleted or replaced while the cache was open. Close the cache and open it again.`,
    );
  }

  /** Starts the file that will become the next log. */
  createDraft(): File {
    this.#files.remove(this.#draftPath);
    return this.#files.open(this.#draftPath, 'create');
  }

  /** Deletes what a crash during a rewrite left behind. */
  removeLeftovers(): void {
    this.#files.remove(this.#draftPath);
    this.#removeDisplacedLogs();
  }

  /** Closes and deletes a draft that will not be used. Never rejects. */
  discardDraft(file: File): Promise<void> {
    try {
      if (file.isAt(this.#draftPath)) this.#files.remove(this.#draftPath);
    } catch {
      // The next rewrite, or the next open, removes it.
    }
    return file.close();
  }

  /** Makes the draft the log. */
  promoteDraft(): void {
    for (let attempt = 0; !this.#tryRename(attempt); attempt++) {
      // Writes must not slip in between the last copy and the rename, so this wait blocks.
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, RENAME_RETRY_DELAYS_MS[attempt]);
    }
    this.#renames++;
    this.needsSync = true;
  }

  /** Keeps the log under another name, which it returns, and deletes the oldest such files. */
  setLogAside(): string {
    const former = this.#formerLogs('damaged');
    const aside = this.#nextFormerLog('damaged');
    this.#files.preserve(this.logPath, aside);
    for (const path of former.slice(DAMAGED_FILES_KEPT - 1)) this.#files.remove(path);
    return aside;
  }

  sync(): void {
    if (!this.needsSync) return;
    this.#files.syncDirectory(this.path);
    this.needsSync = false;
  }

  async syncAsync(): Promise<void> {
    if (!this.needsSync) return;
    const renames = this.#renames;
    await this.#files.syncDirectoryAsync(this.path);
    if (renames === this.#renames) this.needsSync = false;
  }

  #tryRename(attempt: number): boolean {
    try {
      this.#renameDraft();
      return true;
    } catch (error) {
      const retries = attempt < RENAME_RETRY_DELAYS_MS.length;
      if (retries && RENAME_RETRY_CODES.has(codeOf(error))) return false;
      throw error;
    }
  }

  #renameDraft(): void {
    try {
      this.#files.rename(this.#draftPath, this.logPath);
    } catch (error) {
      if (codeOf(error) !== 'EPERM') throw error;
      this.#displaceLog();
    }
  }

  /** Windows does not replace a file that is open, as the log is, but it does let it be renamed. */
  #displaceLog(): void {
    const displaced = this.#nextFormerLog('old');
    this.#files.rename(this.logPath, displaced);
    try {
      this.#files.rename(this.#draftPath, this.logPath);
    } catch (error) {
      this.#files.rename(displaced, this.logPath);
      throw error;
    }
    this.#removeDisplacedLogs();
  }

  #removeDisplacedLogs(): void {
    try {
      const displaced = this.#formerLogs('old');
      // They may go only once their successor's name is on disk.
      if (displaced.length > 0) this.#files.syncDirectory(this.path);
      for (const path of displaced) this.#files.remove(path);
    } catch {
      // They take only space, and the next rewrite or open tries again.
    }
  }

  /** Their paths, newest first. */
  #formerLogs(kind: Former): string[] {
    return this.#formerNumbers(kind).map((number) => `${this.logPath}.${kind}-${number}`);
  }

  #nextFormerLog(kind: Former): string {
    return `${this.logPath}.${kind}-${(this.#formerNumbers(kind).at(0) ?? 0) + 1}`;
  }

  #formerNumbers(kind: Former): number[] {
    const pattern = new RegExp(`^cache\\.aof\\.${kind}-([1-9]\\d*)$`);
    const numbers = this.#files.list(this.path).flatMap((name) => pattern.exec(name)?.[1] ?? []);
    return numbers.map(Number).sort((a, b) => b - a);
  }
}
