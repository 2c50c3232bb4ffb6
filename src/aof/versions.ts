// Each `version` of a cache is a cache of its own, in a subdirectory of `cache.versions`. So two builds
// can run side by side without knowing of each other, whatever their codecs and formats.
//
// A version is deleted under its own exclusive lock, which cannot be had while anybody uses it. That
// lock would turn away an opener that comes just then. So a deleter also holds the lock of
// `cache.versions`, and an opener that has been turned away waits for that one and tries again.

import { CacheError, codeOf, ioError } from '../contract/errors.ts';
import { basename, dirname, join } from '../runtime/built-ins.ts';
import { succeeds } from '../runtime/calls.ts';
import { type Task, waitFor } from '../runtime/task.ts';
import { warn } from '../runtime/warnings.ts';
import { Directory } from './directory.ts';

import type { FileSystem, System } from './platform/system.ts';
import { firstHeader } from './recovery/open-log.ts';
import { eraseLog } from './recovery/reset.ts';

const VERSIONS = 'cache.versions';

/** The start of the version's text, for people, and a hash of all of it. */
const NAME = /^v[\w.-]*-([0-9a-f]{8})[0-9a-f]{8}$/;
const READABLE_LENGTH = 12;

/** With a version's name after it, an empty file that marks the one that was opened last. */
const LATEST = 'latest-';

const PAUSE_MS = 10;

/** The versions in one directory, as one opener sees them. */
export class Versions {
  /** The directory of the opener's own log. */
  declare readonly ownPath: string;

  declare private readonly system: System;
  declare private readonly root: string;
  declare private readonly home: string;
  declare private readonly timeoutMs: number;

  constructor(system: System, root: string, version: string | undefined, timeoutMs: number) {
    this.system = system;
    this.root = root;
    this.home = join(root, VERSIONS);
    this.ownPath = version === undefined ? root : join(this.home, nameOf(version));
    this.timeoutMs = timeoutMs;
  }

  /** The directory that a view reads: the root, if the version's own backup has yet to be taken from there. */
  get viewPath(): string {
    const { files } = this.system;
    const isRestored =
      this.ownPath !== this.root &&
      !new Directory(files, this.ownPath).hasFiles() &&
      this.isOwnBackup(new Directory(files, this.root));
    return isRestored ? this.root : this.ownPath;
  }

  /** Locks or joins `own`, the directory at `ownPath`. With a version, it then deletes the others that are not in use. */
  *enter(own: Directory): Task {
    try {
      yield* this.makeAndEnter(own);
    } catch (error) {
      if (namesIn(this.system.files, this.home).length === 0) throw error;
      if (!(yield* this.whileNobodyDeletes(this.makeAndEnter(own)))) throw error;
    }
    if (this.ownPath === this.root) return;
    try {
      this.markLatest();
      if (this.others().length > 0) yield* this.whileNobodyDeletes(this.deleteOthers(own));
    } catch (error) {
      warn(ioError(`delete the other versions in ${this.root}`, error));
    }
  }

  private *makeAndEnter(own: Directory): Task {
    const { files } = this.system;
    for (const path of this.ownPath === this.root ? [] : [this.home, this.ownPath]) {
      if (files.list(dirname(path)).includes(basename(path))) continue;
      files.makeDirectory(path);
      files.syncDirectory(dirname(path));
    }
    yield* own.enter();
  }

  /** Runs `task` under the lock of `cache.versions`. Returns false if that could not be had in time. */
  private *whileNobodyDeletes(task: Task): Task<boolean> {
    const { files, timers } = this.system;
    const deadline = timers.nowMs() + this.timeoutMs;
    const guard = new Directory(files, this.home);
    while (!(yield* tryEnter(guard))) {
      if (timers.nowMs() >= deadline) return false;
      yield* waitFor(timers.pause(PAUSE_MS));
    }
    try {
      yield* task;
      return true;
    } finally {
      guard.leave();
    }
  }

  private markLatest(): void {
    const { files } = this.system;
    const mark = LATEST + basename(this.ownPath);
    const marks = files.list(this.home).filter((name) => name.startsWith(LATEST));
    // Other openers may be doing the same, and any of them may win.
    if (!marks.includes(mark))
      succeeds(() => void files.open(join(this.home, mark), 'create').close(true));
    for (const name of marks) if (name !== mark) files.remove(join(this.home, name));
  }

  /** The directories of the other versions, and the root if something is stored under none. */
  private others(): string[] {
    const { files } = this.system;
    const versions = files.list(this.home).filter((name) => NAME.test(name));
    const paths = versions.map((name) => join(this.home, name));
    // A link could lead to a cache that is somebody else's.
    const others = paths.filter((path) => path !== this.ownPath && files.follow(path) === path);
    return new Directory(files, this.root).hasFiles() ? [...others, this.root] : others;
  }

  private *deleteOthers(own: Directory): Task {
    const { files } = this.system;
    for (const path of this.others()) {
      const other = new Directory(files, path);
      if (!(yield* tryEnter(other))) continue;
      try {
        if (path !== this.root || !this.isOwnBackup(other)) eraseLog(other);
        else if (!own.hasFiles()) files.rename(other.logPath, own.logPath);
        else
          warn(
            new CacheError(
              'ERR_CACHE_IO',
              `${other.logPath} is a backup of this version, which is not empty. To restore it, delete ${this.home}.`,
            ),
          );
      } finally {
        other.leave();
      }
      if (path !== this.root) succeeds(() => files.removeDirectory(path));
    }
  }

  /** A backup is restored by putting it in the root, and says which version it is of. */
  private isOwnBackup(root: Directory): boolean {
    const isOwn = firstHeader(root)?.versionTag === versionTagOf(this.ownPath);
    return isOwn && root.segmentAddresses().length === 0 && root.blobs.list().length === 0;
  }
}

/** The directory of the version that was opened last in `root`, or else `root`. */
export function latestVersionIn(files: FileSystem, root: string): string {
  const names = namesIn(files, join(root, VERSIONS));
  const versions = names.filter((name) => NAME.test(name));
  const latest = versions.find((name) => names.includes(LATEST + name)) ?? versions.at(0);
  return latest === undefined ? root : join(root, VERSIONS, latest);
}

/** What the header of a backup says of the version whose directory is at `path`. It is 0 for none. */
export function versionTagOf(path: string): number {
  const hash = basename(dirname(path)) === VERSIONS ? NAME.exec(basename(path))?.[1] : undefined;
  return hash === undefined ? 0 : parseInt(hash, 16) || 1;
}

function nameOf(version: string): string {
  const { createHash } = process.getBuiltinModule('node:crypto');
  const hash = createHash('sha256').update(version, 'utf16le').digest('hex').slice(0, 16);
  return `v${version.slice(0, READABLE_LENGTH).replace(/[^\w.-]/g, '_')}-${hash}`;
}

function namesIn(files: FileSystem, path: string): string[] {
  let names: string[] = [];
  succeeds(() => (names = files.list(path)));
  return names;
}

/** Takes the exclusive lock of `directory`, unless it is in use. */
function* tryEnter(directory: Directory): Task<boolean> {
  try {
    yield* directory.enter();
    return true;
  } catch (error) {
    if (codeOf(error) === 'ERR_CACHE_LOCKED') return false;
    throw error;
  }
}
