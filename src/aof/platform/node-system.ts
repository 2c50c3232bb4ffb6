import fs from 'node:fs';
import { dirname } from 'node:path';
import { performance } from 'node:perf_hooks';
import timers from 'node:timers';
import fsExtra from 'fs-extra';
import { codeOf } from '../../contract/errors.ts';
import { MAX_TIMER_MS } from '../../contract/limits.ts';
import { acquireLock } from '../locking/lock.ts';
import { NodeFile } from './node-file.ts';
import type { FileSystem, System, Timers } from './system.ts';

const OWNER_ONLY_DIRECTORY = 0o700;

// Taken at import: a user's fake timers must not stall the disk work that their test awaits.
const { setImmediate, clearImmediate, setTimeout, clearTimeout } = timers;
const nextTick = process.nextTick.bind(process);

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
  open: (path, mode) => NodeFile.open(path, mode),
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
