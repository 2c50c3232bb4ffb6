// The subdirectory `cache.aof.blobs`, which is there only while it holds any. A blob is named by its
// id, which is random, and never changes once a record names it.

import { codeOf, ioError } from '../../contract/errors.ts';
import { dirname, join } from '../../runtime/built-ins.ts';
import { succeeds } from '../../runtime/calls.ts';
import { secretBits } from '../../runtime/random.ts';
import { type Task, waitFor } from '../../runtime/task.ts';
import type { BlobRef } from '../format/form.ts';
import type { File, FileSystem } from '../platform/system.ts';
import { BlobReader, LostBlob } from './blocks.ts';

const ID_DIGITS = 13;
const NAME = /^[0-9a-f]{13}$/;

/** An id that no other blob has had. */
export function newBlobId(): number {
  return (secretBits() >>> 12) * 2 ** 32 + (secretBits() || 1);
}

/** The blobs of one cache. */
export class BlobDirectory {
  declare readonly path: string;
  declare private readonly files: FileSystem;
  declare private readonly logPath: string;
  /** Files that have been deleted, and can still be read until `closeHeld`. */
  private readonly held = new Map<number, File>();

  constructor(files: FileSystem, logPath: string) {
    this.files = files;
    this.logPath = logPath;
    this.path = `${logPath}.blobs`;
  }

  get hasHeld(): boolean {
    return this.held.size > 0;
  }

  pathOf(id: number): string {
    return join(this.path, id.toString(16).padStart(ID_DIGITS, '0'));
  }

  /** The ids of the files that are there. */
  list(): number[] {
    try {
      return this.files
        .list(this.path)
        .flatMap((name) => (NAME.test(name) ? parseInt(name, 16) : []));
    } catch (error) {
      if (codeOf(error) === 'ENOENT') return [];
      throw error;
    }
  }

  /** The length of a file, or 0 if it is gone. */
  sizeOf(id: number): number {
    return this.files.sizeOf(this.pathOf(id));
  }

  /** Makes an empty file, with the owner and the mode of the log. It needs the write lock. */
  create(id: number): File {
    const { files } = this;
    files.makeDirectory(this.path);
    const file = files.open(this.pathOf(id), 'create');
    try {
      files.imitate(this.pathOf(id), this.logPath);
      return file;
    } catch (error) {
      void file.close(true);
      throw error;
    }
  }

  /** Opens a file that is there, to sync it. */
  reopen(id: number): File {
    return this.files.open(this.pathOf(id), 'update');
  }

  /** Makes `file` and its name last. If it `isFirst`, the name of the directory may be new as well. */
  *sync(file: File, isFirst: boolean): Task {
    const { files } = this;
    // Where a directory cannot be synced, as on Windows, syncing the file makes its name last.
    yield* waitFor({ now: () => file.sync(), later: () => file.syncAsync() });
    for (const path of isFirst ? [this.path, dirname(this.path)] : [this.path])
      yield* waitFor({
        now: () => files.syncDirectory(path),
        later: () => files.syncDirectoryAsync(path),
      });
  }

  /** A reader that the caller must close. `attached` says where a backup holds the blob. */
  open(blob: BlobRef, attached?: { readonly path: string; readonly start: number }): BlobReader {
    const path = attached?.path ?? this.pathOf(blob.id);
    const held = this.held.get(blob.id);
    this.held.delete(blob.id);
    try {
      return new BlobReader(blob, held ?? this.files.open(path, 'read'), path, attached?.start);
    } catch (error) {
      throw isGone(error) ? new LostBlob(blob.id, path) : ioError(`read ${path}`, error);
    }
  }

  /** Deletes a file, if it is there. If it `isHeld`, its blocks are freed only by `closeHeld`, off the main thread. */
  remove(id: number, isHeld = false): void {
    const path = this.pathOf(id);
    if (isHeld && !this.held.has(id))
      succeeds(() => this.held.set(id, this.files.open(path, 'read')));
    try {
      this.files.remove(path);
    } catch (error) {
      if (!isGone(error)) throw error;
    }
  }

  closeHeld(isUrgent = false): void {
    for (const file of this.held.values()) void file.close(isUrgent);
    this.held.clear();
  }

  /** Deletes every blob, and the directory. A link in its place could lead to another cache's. */
  removeAll(): void {
    if (this.files.follow(this.path) !== this.path) return this.files.remove(this.path);
    for (const id of this.list()) this.remove(id);
    this.removeIfEmpty();
  }

  /** Deletes the directory if it is empty. It needs the write lock. */
  removeIfEmpty(): void {
    succeeds(() => this.files.removeDirectory(this.path));
  }
}

/** On Windows a deleted file keeps its name while anybody has it open, and refuses all access. */
function isGone(error: unknown): boolean {
  return codeOf(error) === 'ENOENT' || (process.platform === 'win32' && codeOf(error) === 'EPERM');
}
