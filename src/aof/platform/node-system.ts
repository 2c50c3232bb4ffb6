import fs from 'node:fs';
import { dirname } from 'node:path';
import { performance } from 'node:perf_hooks';
import timers from 'node:timers';
import fsExtra from 'fs-extra';
import { codeOf } from '../../contract/errors.ts';
import { MAX_TIMER_MS } from '../../contract/limits.ts';
import { acquireLock } from '../locking/lock.ts';
import type { File, FileSystem, System, Timers } from './system.ts';

const OPEN_FLAGS = { read: 'r', update: 'r+', create: 'wx+' } as const;
const OWNER_ONLY_FILE = 0o600;
const OWNER_ONLY_DIRECTORY = 0o700;

const HAS_PROC = process.platform === 'linux' && fs.existsSync('/proc/self/fd');

// Taken at import: a user's fake timers must not stall the disk work that their test awaits.
const { setImmediate, clearImmediate, setTimeout, clearTimeout } = timers;
const nextTick = process.nextTick.bind(process);

class NodeFile implements File {
  readonly #openDescriptor: number;
  readonly #identity: fs.Stats;
  readonly #syncs = new Set<Promise<void>>();
  #closing: Promise<void> | undefined;

  constructor(descriptor: number) {
    this.#openDescriptor = descriptor;
    this.#identity = fs.fstatSync(descriptor);
  }

  /** The number of a closed file soon names some other file of the program. */
  get #descriptor(): number {
    if (this.#closing !== undefined) throw new Error('the file is closed');
    return this.#openDescriptor;
  }

  size(): number {
    return fs.fstatSync(this.#descriptor).size;
  }

  read(into: Uint8Array, offset: number, length: number, position: number): number {
    return fs.readSync(this.#descriptor, into, offset, length, position);
  }

  write(from: Uint8Array, offset: number, length: number, position: number): number {
    return fs.writeSync(this.#descriptor, from, offset, length, position);
  }

  truncate(size: number): void {
    fs.ftruncateSync(this.#descriptor, size);
  }

  sync(): void {
    fs.fdatasyncSync(this.#descriptor);
  }

  syncAsync(): Promise<void> {
    const descriptor = this.#descriptor;
    const sync = new Promise<void>((resolve, reject) => {
      fs.fdatasync(descriptor, (error) => {
        this.#syncs.delete(sync);
        if (error) reject(error);
        else resolve();
      });
    });
    this.#syncs.add(sync);
    return sync;
  }

  isAt(path: string): boolean {
    // Once its times have been read, Linux journals the file's next write, which slows a sync by half.
    if (this.#pathFromKernel() === path) return true;
    const found = fs.statSync(path, { throwIfNoEntry: false });
    return found?.ino === this.#identity.ino && found.dev === this.#identity.dev;
  }

  close(): Promise<void> {
    return (this.#closing ??= this.#close());
  }

  #pathFromKernel(): string | undefined {
    if (!HAS_PROC) return undefined;
    return fs.readlinkSync(`/proc/self/fd/${this.#descriptor}`);
  }

  async #close(): Promise<void> {
    // A queued sync would otherwise reach whichever file gets this descriptor next.
    if (this.#syncs.size > 0) await Promise.allSettled(this.#syncs);
    // Off the main thread, since closing a replaced log frees all its blocks. Whatever was promised
    // has been synced, so a failure here loses nothing.
    await new Promise((resolve) => fs.close(this.#openDescriptor, resolve));
  }
}

/** Windows cannot sync a directory, and some file systems elsewhere decline to. */
function rethrowUnlessUnsupported(error: unknown): void {
  const code = codeOf(error);
  if (process.platform !== 'win32' && code !== 'EINVAL' && code !== 'ENOTSUP') throw error;
}

const files: FileSystem = {
  async ensureDirectory(path) {
    const missing: string[] = [];
    for (let each = path; each !== dirname(each) && !fs.existsSync(each); each = dirname(each)) {
      missing.push(each);
    }
    if (missing.length === 0 && !fs.statSync(path).isDirectory()) {
      throw new Error('it is not a directory. Give the cache a directory of its own.');
    }
    await fsExtra.ensureDir(path, OWNER_ONLY_DIRECTORY);
    // A new directory lasts only once its parent has been synced.
    for (const created of missing) await files.syncDirectoryAsync(dirname(created));
    return fs.promises.realpath(path);
  },

  lock: acquireLock,
  list: (directory) => fs.readdirSync(directory),
  open: (path, mode) => new NodeFile(fs.openSync(path, OPEN_FLAGS[mode], OWNER_ONLY_FILE)),
  rename: (from, to) => fs.renameSync(from, to),
  remove: (path) => fs.rmSync(path, { force: true }),

  preserve(from, to) {
    try {
      fs.linkSync(from, to);
    } catch {
      // Not every file system has hard links.
      fsExtra.copySync(from, to, { dereference: true });
    }
  },

  syncDirectory(path) {
    let descriptor: number | undefined;
    try {
      descriptor = fs.openSync(path, 'r');
      fs.fsyncSync(descriptor);
    } catch (error) {
      rethrowUnlessUnsupported(error);
    } finally {
      if (descriptor !== undefined) fs.closeSync(descriptor);
    }
  },

  async syncDirectoryAsync(path) {
    let handle: fs.promises.FileHandle | undefined;
    try {
      handle = await fs.promises.open(path, 'r');
      await handle.sync();
    } catch (error) {
      rethrowUnlessUnsupported(error);
    } finally {
      await handle?.close();
    }
  },
};

const realTimers: Timers = {
  nowMs: () => performance.now(),
  afterTurn: nextTick,

  nextTurn(callback) {
    const immediate = setImmediate(callback);
    return () => clearImmediate(immediate);
  },

  after(delayMs, callback) {
    const timer = setTimeout(callback, Math.min(delayMs, MAX_TIMER_MS)).unref();
    return () => clearTimeout(timer);
  },
};

/** The real disk and the real event loop. */
export const nodeSystem: System = { files, timers: realTimers };
