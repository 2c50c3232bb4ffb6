import fs from 'node:fs';
import { codeOf } from '../../contract/errors.ts';
import { hasProc, NO_FOLLOW, once } from './paths.ts';
import type { File, OpenMode } from './system.ts';

const { O_RDONLY, O_RDWR, O_CREAT, O_EXCL } = fs.constants;

/** Links have been followed by now, so one that is met here has been slipped in since. */
const UPDATE = O_RDWR | NO_FOLLOW;
const OPEN_FLAGS = { read: O_RDONLY, update: UPDATE, create: UPDATE | O_CREAT | O_EXCL };
const OWNER_ONLY = 0o600;
const REWRITE_BYTES = 1024 * 1024;

/** Node's permission model forbids syncing a descriptor, whatever else it allows. */
const maySync = once(() => {
  try {
    if ('permission' in process) fs.fdatasyncSync(2 ** 31 - 1);
    return true;
  } catch (error) {
    return codeOf(error) !== 'ERR_ACCESS_DENIED';
  }
});

/**
 * A file on the real disk.
 *
 * Linux reports a failed writeback once to each descriptor, so of two overlapping syncs on one
 * descriptor the second would succeed. Blocking syncs therefore have a descriptor to themselves.
 * It is opened with the first, since a later one is not told of errors that were reported before.
 */
export class NodeFile implements File {
  /** The first is for everything but blocking syncs. A file that is only read has no other. */
  readonly #descriptors: readonly number[];
  /** Whether the file system gives a file one number, by whichever way it is asked. */
  readonly #hasNumber: boolean;
  /** Where the first byte lies that has been written since the last blocking sync. */
  #unsyncedFrom = Infinity;
  #syncing: Promise<void> | undefined;
  #closing: Promise<void> | undefined;

  private constructor(descriptors: readonly number[], hasNumber: boolean) {
    this.#descriptors = descriptors;
    this.#hasNumber = hasNumber;
  }

  static open(path: string, mode: OpenMode): NodeFile {
    const descriptors = [fs.openSync(path, OPEN_FLAGS[mode], OWNER_ONLY)];
    try {
      if (mode !== 'read') descriptors.push(fs.openSync(path, maySync() ? UPDATE : 'rs+'));
      const { ino } = fs.fstatSync(descriptors[0], { bigint: true });
      const byPath = fs.statSync(path, { bigint: true, throwIfNoEntry: false });
      return new NodeFile(descriptors, ino !== 0n && (byPath?.ino ?? ino) === ino);
    } catch (error) {
      for (const descriptor of descriptors) fs.closeSync(descriptor);
      throw error;
    }
  }

  size(): number {
    return fs.fstatSync(this.#descriptor()).size;
  }

  read(into: Uint8Array, offset: number, length: number, position: number): number {
    return fs.readSync(this.#descriptor(), into, offset, length, position);
  }

  write(from: Uint8Array, offset: number, length: number, position: number): number {
    if (position < this.#unsyncedFrom) this.#unsyncedFrom = position;
    return fs.writeSync(this.#descriptor(), from, offset, length, position);
  }

  truncate(size: number): void {
    fs.ftruncateSync(this.#descriptor(), size);
  }

  sync(): void {
    if (maySync()) fs.fdatasyncSync(this.#descriptor(1));
    else this.#writeThrough();
    this.#unsyncedFrom = Infinity;
  }

  syncAsync(): Promise<void> {
    const descriptor = this.#descriptor();
    // A rewrite in the background could put old bytes over new ones.
    if (!maySync()) return Promise.resolve().then(() => this.sync());
    return (this.#syncing = new Promise((resolve, reject) => {
      fs.fdatasync(descriptor, (error) => {
        this.#syncing = undefined;
        if (error) reject(error);
        else resolve();
      });
    }));
  }

  isAt(path: string): boolean {
    // Once its times have been read, Linux journals the file's next write, which slows a sync by half.
    if (hasProc() && fs.readlinkSync(`/proc/self/fd/${this.#descriptor()}`) === path) return true;
    const found = fs.statSync(path, { bigint: true, throwIfNoEntry: false });
    // Asked anew, since FAT renumbers a file that is renamed. Not `dev`, on which the two calls
    // disagree in some Windows builds.
    const own = fs.fstatSync(this.#descriptor(), { bigint: true });
    return this.#hasNumber ? found?.ino === own.ino : found?.size === own.size;
  }

  hasOtherNames(): boolean {
    return fs.fstatSync(this.#descriptor()).nlink > 1;
  }

  close(): Promise<void> {
    return (this.#closing ??= this.#close());
  }

  /** The number of a closed file soon names some other file of the program. */
  #descriptor(which = 0): number {
    if (this.#closing !== undefined) throw new Error('the file is closed');
    return this.#descriptors[which];
  }

  /** Writes the unsynced bytes again with `O_SYNC`; at least one, which carries the file's size. */
  #writeThrough(): void {
    const size = this.size();
    const start = Math.max(0, Math.min(this.#unsyncedFrom, size - 1));
    const bytes = Buffer.allocUnsafe(Math.min(size - start, REWRITE_BYTES));
    for (let at = start, count = 1; at < size && count > 0; at += count) {
      count = fs.writeSync(
        this.#descriptor(1),
        bytes,
        0,
        this.read(bytes, 0, bytes.length, at),
        at,
      );
    }
  }

  async #close(): Promise<void> {
    // A queued sync would otherwise reach whichever file gets this descriptor next.
    if (this.#syncing !== undefined) await this.#syncing.catch(() => undefined);
    // Off the main thread, since closing a replaced log frees all its blocks. Whatever was promised
    // has been synced, so a failure here loses nothing.
    await Promise.all(this.#descriptors.map((each) => new Promise((end) => fs.close(each, end))));
  }
}
