import { CacheError, codeOf } from '../../contract/errors.ts';
import { Buffer, fs } from '../../runtime/built-ins.ts';
import { once, succeeds } from '../../runtime/calls.ts';
import { discardFile, hasProc, NO_FOLLOW } from './paths.ts';
import type { File, OpenMode } from './system.ts';

const { O_RDONLY, O_RDWR, O_APPEND, O_CREAT, O_EXCL } = fs.constants;

/** Links have been followed by now, so one that is met here has been slipped in since. */
const UPDATE = O_RDWR | NO_FOLLOW;
const OPEN_FLAGS = { read: O_RDONLY, update: UPDATE, create: UPDATE | O_CREAT | O_EXCL };
const OWNER_ONLY = 0o600;
const REWRITE_BYTES = 1024 * 1024;

const PROBE = new Uint8Array(2);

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
  /** One for most calls, one for blocking syncs unless it is only read, and one to append if it is shared. */
  declare private readonly descriptors: number[];
  /** Whether the file system gives a file one number, by whichever way it is asked. */
  declare private readonly hasNumber: boolean;
  /** Where the first byte lies that has been written since the last blocking sync. */
  private unsyncedFrom = Infinity;
  /** The calls that are in the thread pool. */
  private readonly calls = new Set<Promise<unknown>>();
  private closing: Promise<void> | undefined;

  private constructor(descriptors: number[], hasNumber: boolean) {
    this.descriptors = descriptors;
    this.hasNumber = hasNumber;
  }

  static open(path: string, mode: OpenMode, isShared = false): NodeFile {
    const descriptors = [fs.openSync(path, OPEN_FLAGS[mode], OWNER_ONLY)];
    try {
      if (mode !== 'read') descriptors.push(fs.openSync(path, maySync() ? UPDATE : 'rs+'));
      if (mode !== 'read' && isShared) descriptors.push(fs.openSync(path, UPDATE | O_APPEND));
      const { ino } = fs.fstatSync(descriptors[0], { bigint: true });
      const byPath = fs.statSync(path, { bigint: true, throwIfNoEntry: false });
      return new NodeFile(descriptors, ino !== 0n && (byPath?.ino ?? ino) === ino);
    } catch (error) {
      for (const descriptor of descriptors) fs.closeSync(descriptor);
      if (mode === 'create') discardFile(path);
      throw error;
    }
  }

  size(): number {
    return fs.fstatSync(this.descriptor()).size;
  }

  read(into: Uint8Array, offset: number, length: number, position: number): number {
    return fs.readSync(this.descriptor(), into, offset, length, position);
  }

  write(from: Uint8Array, offset: number, length: number, position: number, isEnd = false): number {
    if (position < this.unsyncedFrom) this.unsyncedFrom = position;
    if (isEnd && this.descriptors.length > 2) return this.append(from, offset, length, position);
    return fs.writeSync(this.descriptor(), from, offset, length, position);
  }

  readAsync(into: Uint8Array, offset: number, length: number, position: number): Promise<number> {
    return this.inPool((done) => fs.read(this.descriptor(), into, offset, length, position, done));
  }

  writeAsync(from: Uint8Array, offset: number, length: number, position: number): Promise<number> {
    if (position < this.unsyncedFrom) this.unsyncedFrom = position;
    return this.inPool((done) => fs.write(this.descriptor(), from, offset, length, position, done));
  }

  truncate(size: number): void {
    fs.ftruncateSync(this.descriptor(), size);
  }

  sync(): void {
    if (maySync()) fs.fdatasyncSync(this.descriptor(1));
    else this.writeThrough();
    this.unsyncedFrom = Infinity;
  }

  syncAsync(): Promise<void> {
    const descriptor = this.descriptor();
    // A rewrite in the background could put old bytes over new ones.
    if (!maySync()) return Promise.resolve().then(() => this.sync());
    return this.inPool((done) => fs.fdatasync(descriptor, (error) => done(error, undefined)));
  }

  isAt(path: string): boolean {
    // Once its times have been read, Linux journals the file's next write, which slows a sync by half.
    if (hasProc() && fs.readlinkSync(`/proc/self/fd/${this.descriptor()}`) === path) return true;
    const found = fs.statSync(path, { bigint: true, throwIfNoEntry: false });
    // Asked anew, since FAT renumbers a file that is renamed. Not `dev`, on which the two calls
    // disagree in some Windows builds.
    const own = fs.fstatSync(this.descriptor(), { bigint: true });
    return this.hasNumber ? found?.ino === own.ino : found?.size === own.size;
  }

  hasOtherNames(): boolean {
    return fs.fstatSync(this.descriptor()).nlink > 1;
  }

  stopWriting(): void {
    for (const descriptor of this.descriptors.splice(1)) succeeds(() => fs.closeSync(descriptor));
  }

  close(isUrgent = false): Promise<void> {
    return (this.closing ??= this.closeWhenIdle(isUrgent));
  }

  private inPool<T>(start: (done: (error: Error | null, result: T) => void) => void): Promise<T> {
    const call = new Promise<T>((resolve, reject) => {
      start((error, result) => {
        this.calls.delete(call);
        if (error) reject(error);
        else resolve(result);
      });
    });
    this.calls.add(call);
    return call;
  }

  /** The number of a closed file soon names some other file of the program. */
  private descriptor(which = 0): number {
    if (this.closing !== undefined) throw new Error('the file is closed');
    return this.descriptors[which] ?? this.descriptors[0];
  }

  /**
   * A write lock can be deleted under a holder who is waiting for a core, and then its write comes
   * late. At the end of the file that does no harm: a frame is valid only where it was meant to lie.
   */
  private append(from: Uint8Array, offset: number, length: number, position: number): number {
    const count = fs.writeSync(this.descriptor(2), from, offset, length, null);
    if (count === 0 || this.read(PROBE, 0, 2, position + count - 1) === 1) return count;
    // Somebody has emptied the file, which must not be left as one that is no log.
    if (this.size() === count) this.truncate(0);
    const message =
      'The log was changed, or its write lock deleted, during a write, which may or may not have been made.';
    throw new CacheError('ERR_CACHE_OUTCOME_UNKNOWN', message);
  }

  /** Writes the unsynced bytes again with `O_SYNC`; at least one, which carries the file's size. */
  private writeThrough(): void {
    const size = this.size();
    const start = Math.max(0, Math.min(this.unsyncedFrom, size - 1));
    const bytes = Buffer.allocUnsafe(Math.min(size - start, REWRITE_BYTES));
    for (let at = start, count = 1; at < size && count > 0; at += count) {
      count = fs.writeSync(this.descriptor(1), bytes, 0, this.read(bytes, 0, bytes.length, at), at);
    }
  }

  private async closeWhenIdle(isUrgent: boolean): Promise<void> {
    // A queued call would otherwise reach whichever file gets this descriptor next.
    if (this.calls.size > 0) await Promise.allSettled(this.calls);
    for (const each of isUrgent ? this.descriptors.splice(0) : [])
      succeeds(() => fs.closeSync(each));
    // Off the main thread, since closing a deleted file frees all its blocks. Whatever was promised
    // has been synced, so a failure here loses nothing.
    await Promise.all(this.descriptors.map((each) => new Promise((end) => fs.close(each, end))));
  }
}
