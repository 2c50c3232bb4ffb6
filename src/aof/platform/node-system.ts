import type { FileHandle } from 'node:fs/promises';
import { codeOf } from '../../contract/errors.ts';
import { MAX_TIMER_MS } from '../../contract/limits.ts';
import { dirname, fs, join } from '../../runtime/built-ins.ts';
import { succeeds } from '../../runtime/calls.ts';
import * as real from '../../runtime/real-time.ts';
import { joinDirectory } from '../locking/join.ts';
import { lockDirectory } from '../locking/lock.ts';
import { accessLike, grant } from './access.ts';
import { NodeFile } from './node-file.ts';
import { followLinks, realPath, removeFile } from './paths.ts';
import type { FileSystem, System, Timers } from './system.ts';

const OWNER_ONLY_DIRECTORY = 0o700;

/** How file systems, and Node's permission model, decline to open or to sync a directory. */
const NO_DIRECTORY_SYNC = new Set<unknown>([
  ...['EINVAL', 'ENOTSUP', 'ENOSYS', 'EISDIR', 'EBADF'],
  ...['EACCES', 'EPERM', 'ERR_ACCESS_DENIED'],
]);

/**
 * By directory, a descriptor that was opened before its background sync began. A blocking sync uses
 * that one meanwhile, since a new one would not be told of an error that the other has taken.
 */
const witnesses = new Map<string, number>();

function falseIfUnsupported(error: unknown): false {
  if (process.platform === 'win32' || NO_DIRECTORY_SYNC.has(codeOf(error))) return false;
  throw error;
}

/** Creates `path` and its parents. Returns those that were missing, deepest first. */
function makeDirectories(path: string, mode = OWNER_ONLY_DIRECTORY): string[] {
  // Not `recursive`, which tells of a read-only file system as ENOENT.
  try {
    fs.mkdirSync(path, mode);
    return [path];
  } catch (error) {
    if (codeOf(error) === 'ENOENT' && path !== dirname(path) && !fs.existsSync(dirname(path))) {
      // A parent such as node_modules/.cache is other tools' too, and gets the usual mode.
      const parents = makeDirectories(dirname(path), 0o777);
      return [...makeDirectories(path, mode), ...parents];
    }
    const found =
      codeOf(error) === 'ENOTDIR' ? undefined : fs.statSync(path, { throwIfNoEntry: false });
    if (found === undefined) throw error;
    if (found.isDirectory()) return [];
    const message = 'it is not a directory. Give the cache a directory of its own.';
    throw new Error(message, { cause: error });
  }
}

const files: FileSystem = {
  ensureDirectory(path) {
    // A new directory lasts only once its parent has been synced.
    for (const created of makeDirectories(path)) files.syncDirectory(dirname(created));
    return realPath(path);
  },

  makeDirectory(path) {
    // Root must not be led elsewhere by a link in its place.
    const exists = (): boolean =>
      fs.lstatSync(path, { throwIfNoEntry: false })?.isDirectory() === true;
    try {
      if (exists()) return;
      fs.mkdirSync(path, OWNER_ONLY_DIRECTORY);
    } catch (error) {
      if (exists()) return;
      throw error;
    }
    grant(path, fs.statSync(dirname(path)));
  },
  removeDirectory: (path) => fs.rmdirSync(path),
  lock: lockDirectory,
  join: joinDirectory,
  follow: followLinks,
  list: (directory) => fs.readdirSync(directory),
  sizeOf(path) {
    let bytes = 0;
    succeeds(() => {
      const stats = fs.lstatSync(path);
      if (stats.isFile()) bytes = stats.size;
      for (const name of stats.isDirectory() ? fs.readdirSync(path) : [])
        bytes += files.sizeOf(join(path, name));
    });
    return bytes;
  },
  freeBytes(directory) {
    let bytes = Infinity;
    succeeds(() => {
      const { blocks, bavail, bsize } = fs.statfsSync(directory);
      if (blocks > 0) bytes = bavail * bsize;
    });
    return bytes;
  },
  open: (path, mode, isShared) => NodeFile.open(path, mode, isShared),
  imitate: (path, model) => grant(path, accessLike(model)),
  rename: (from, to) => fs.renameSync(from, to),
  remove: removeFile,

  preserve(from, to) {
    try {
      fs.linkSync(from, to);
    } catch {
      // Not every file system has hard links.
      fs.copyFileSync(from, to, fs.constants.COPYFILE_EXCL);
      files.imitate(to, from);
    }
  },

  syncDirectory(path) {
    let descriptor: number | undefined;
    try {
      fs.fsyncSync(witnesses.get(path) ?? (descriptor = fs.openSync(path, 'r')));
      return true;
    } catch (error) {
      return falseIfUnsupported(error);
    } finally {
      if (descriptor !== undefined) fs.closeSync(descriptor);
    }
  },

  async syncDirectoryAsync(path) {
    let handle: FileHandle | undefined;
    let witness: number | undefined;
    try {
      if (!witnesses.has(path)) witnesses.set(path, (witness = fs.openSync(path, 'r')));
      handle = await fs.promises.open(path, 'r');
      await handle.sync();
      return true;
    } catch (error) {
      return falseIfUnsupported(error);
    } finally {
      if (witness !== undefined && witnesses.delete(path)) fs.closeSync(witness);
      await handle?.close();
    }
  },
};

const timers: Timers = {
  nowMs: real.uptimeMs,
  afterTurn: real.realNextTick,
  pause: real.pause,

  nextTurn(callback) {
    const immediate = real.realSetImmediate(callback);
    return () => real.realClearImmediate(immediate);
  },

  after(delayMs, callback) {
    const timer = real.realSetTimeout(callback, Math.min(delayMs, MAX_TIMER_MS)).unref();
    return () => real.realClearTimeout(timer);
  },
};

/** The real disk and the real event loop. */
export const nodeSystem: System = { files, timers };
