import { join } from 'node:path';
import { CacheError, codeOf } from '../errors.ts';
import type { File, FileSystem } from './system.ts';

const LOG_NAME = 'cache.aof';
const DAMAGED_NAME = /^cache\.aof\.damaged-(\d+)$/;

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

  /** The log, or `undefined` if the directory has none. */
  openLog(mode: 'read' | 'update'): File | undefined {
    try {
      return this.#files.open(this.logPath, mode);
    } catch (error) {
      if (codeOf(error) !== 'ENOENT') throw error;
      // Fails in turn if the directory itself is missing.
      this.#files.list(this.path);
      return undefined;
    }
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
    this.removeDraft();
    return this.#files.open(this.#draftPath, 'create');
  }

  /** Deletes a draft that a crash left behind. */
  removeDraft(): void {
    this.#files.remove(this.#draftPath);
  }

  /** Closes and deletes a draft that will not be used. Never rejects. */
  discardDraft(file: File): Promise<void> {
    try {
      if (file.isAt(this.#draftPath)) this.removeDraft();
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
    const numbers = this.#files
      .list(this.path)
      .flatMap((name) => DAMAGED_NAME.exec(name)?.[1] ?? [])
      .map(Number)
      .sort((a, b) => b - a);
    const pathOf = (number: number): string => `${this.logPath}.damaged-${number}`;
    const aside = pathOf((numbers.at(0) ?? 0) + 1);
    this.#files.preserve(this.logPath, aside);
    for (const old of numbers.slice(DAMAGED_FILES_KEPT - 1)) this.#files.remove(pathOf(old));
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
      this.#files.rename(this.#draftPath, this.logPath);
      return true;
    } catch (error) {
      const retries = attempt < RENAME_RETRY_DELAYS_MS.length;
      if (retries && RENAME_RETRY_CODES.has(codeOf(error))) return false;
      throw error;
    }
  }
}
