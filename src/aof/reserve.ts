import { Buffer } from '../runtime/built-ins.ts';
import { succeeds } from '../runtime/calls.ts';
import type { Directory } from './directory.ts';
import type { File } from './platform/system.ts';
import { writeFully } from './segment.ts';

const ZEROS_BYTES = 256 * 1024;

/**
 * A file of zeros, which holds back the space that removals and compaction need on a full volume.
 * It is never synced, and any opener that has the write lock may change it.
 */
export class Reserve {
  declare private readonly directory: Directory;

  constructor(directory: Directory) {
    this.directory = directory;
  }

  /** Makes it `bytes` long. If that fails, it keeps as much as it has got. */
  resize(bytes: number): void {
    const { directory } = this;
    const path = directory.reservePath;
    const file = directory.open(path, 'update') ?? (bytes > 0 ? directory.create(path) : undefined);
    if (file === undefined) return;
    try {
      let size = file.size();
      if (size > bytes) file.truncate(bytes);
      const zeros = Buffer.alloc(Math.max(0, Math.min(bytes - size, ZEROS_BYTES)));
      for (; size < bytes; size += zeros.length)
        writeFully(file, zeros, Math.min(zeros.length, bytes - size), size);
    } finally {
      void directory.close(file, true);
    }
  }

  /** Gives up to `bytes` back to the volume. Returns whether it had any. */
  spend(bytes = Infinity): boolean {
    const { directory } = this;
    let file: File | undefined;
    try {
      file = directory.open(directory.reservePath, 'update');
      const size = file?.size() ?? 0;
      file?.truncate(Math.max(0, size - bytes));
      return size > 0;
    } catch {
      // The write that wanted the space will say what is wrong.
      return false;
    } finally {
      if (file !== undefined) void directory.close(file, true);
    }
  }

  /** Deletes it, if there is one. */
  remove(): void {
    succeeds(() => this.directory.remove(this.directory.reservePath));
  }
}
