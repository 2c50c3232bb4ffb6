import fs from 'node:fs';
import type { File, OpenMode } from './system.ts';

const OPEN_FLAGS = { read: 'r', update: 'r+', create: 'wx+' } as const;
const OWNER_ONLY = 0o600;

const HAS_PROC = process.platform === 'linux' && fs.existsSync('/proc/self/fd');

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
  readonly #identity: fs.Stats;
  #syncing: Promise<void> | undefined;
  #closing: Promise<void> | undefined;

  private constructor(descriptors: readonly number[], identity: fs.Stats) {
    this.#descriptors = descriptors;
    this.#identity = identity;
  }

  static open(path: string, mode: OpenMode): NodeFile {
    const descriptors = [fs.openSync(path, OPEN_FLAGS[mode], OWNER_ONLY)];
    try {
      const identity = fs.fstatSync(descriptors[0]);
      if (mode === 'read') return new NodeFile(descriptors, identity);
      descriptors.push(fs.openSync(path, OPEN_FLAGS.update));
      if (!isSameFile(fs.fstatSync(descriptors[1]), identity)) {
        throw new Error(`${path} was replaced as it was being opened`);
      }
      return new NodeFile(descriptors, identity);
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
    return fs.writeSync(this.#descriptor(), from, offset, length, position);
  }

  truncate(size: number): void {
    fs.ftruncateSync(this.#descriptor(), size);
  }

  sync(): void {
    fs.fdatasyncSync(this.#descriptor(1));
  }

  syncAsync(): Promise<void> {
    const descriptor = this.#descriptor();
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
    if (this.#pathFromKernel() === path) return true;
    const found = fs.statSync(path, { throwIfNoEntry: false });
    return found !== undefined && isSameFile(found, this.#identity);
  }

  close(): Promise<void> {
    return (this.#closing ??= this.#close());
  }

  /** The number of a closed file soon names some other file of the program. */
  #descriptor(which = 0): number {
    if (this.#closing !== undefined) throw new Error('the file is closed');
    return this.#descriptors[which];
  }

  #pathFromKernel(): string | undefined {
    return HAS_PROC ? fs.readlinkSync(`/proc/self/fd/${this.#descriptor()}`) : undefined;
  }

  async #close(): Promise<void> {
    // A queued sync would otherwise reach whichever file gets this descriptor next.
    if (this.#syncing !== undefined) await this.#syncing.catch(() => undefined);
    // Off the main thread, since closing a replaced log frees all its blocks. Whatever was promised
    // has been synced, so a failure here loses nothing.
    await Promise.all(this.#descriptors.map((each) => new Promise((end) => fs.close(each, end))));
  }
}

function isSameFile(a: fs.Stats, b: fs.Stats): boolean {
  return a.ino === b.ino && a.dev === b.dev;
}
