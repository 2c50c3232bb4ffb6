// Calls on paths, in forms that every file system and every release of Node supports.

import fs from 'node:fs';
import { dirname, resolve } from 'node:path';
import { codeOf } from '../../contract/errors.ts';

/** As Linux gives up on a chain of symbolic links. */
const MAX_LINKS = 40;

/** Who may do what with a file. */
export interface Access {
  readonly uid: number;
  readonly gid: number;
  readonly mode: number;
}

/** Whether this is Linux with a /proc that may be read. */
export const hasProc = once(() => {
  try {
    return process.platform === 'linux' && fs.existsSync('/proc/self/fd');
  } catch {
    // The permission model throws even from `existsSync`.
    return false;
  }
});

/** `path`, which exists, without symbolic links. */
export function realPath(path: string): string {
  try {
    // It also resolves letter case and short names, but fails on Windows RAM disks.
    return fs.realpathSync.native(path);
  } catch {
    return fs.realpathSync(path);
  }
}

/** Where `path` leads if it is a symbolic link, even to a file that does not exist yet. */
export function followLinks(path: string): string {
  for (let left = MAX_LINKS; left > 0; left--) {
    if (fs.lstatSync(path, { throwIfNoEntry: false })?.isSymbolicLink() !== true) break;
    path = resolve(realPath(dirname(path)), fs.readlinkSync(path));
  }
  return path;
}

/** Deletes a file, if there is one. `rmSync` skips paths that are not ASCII on some Windows builds. */
export function removeFile(path: string): void {
  try {
    fs.unlinkSync(path);
  } catch (error) {
    if (codeOf(error) !== 'ENOENT') throw error;
  }
}

/** Like `removeFile`, for a file that does no harm if it stays. */
export function discardFile(path: string): void {
  succeeds(() => fs.unlinkSync(path));
}

/**
 * What a new file in `directory` should allow, so that all who may write there can use it, even if
 * it was root who made it.
 */
export function accessWithin(directory: string): Access {
  const { uid, gid, mode } = fs.statSync(directory);
  const writers = mode & 0o022;
  return { uid, gid, mode: 0o600 | writers | (writers << 1) };
}

/** Gives the new file at `path` as much of `access` as this user and this file system can. */
export function grant(path: string, { uid, gid, mode }: Access): void {
  if (process.platform === 'win32') return;
  const now = fs.lstatSync(path);
  const isOwned = now.uid === uid && now.gid === gid;
  if (!isOwned && !succeeds(() => fs.lchownSync(path, uid, gid))) {
    // What a group may do must not pass to another group.
    if (now.gid !== gid && !succeeds(() => fs.lchownSync(path, -1, gid))) mode &= ~0o070;
  }
  if ((now.mode & 0o777) !== (mode & 0o777)) succeeds(() => fs.chmodSync(path, mode & 0o777));
}

function succeeds(call: () => void): boolean {
  try {
    call();
    return true;
  } catch {
    return false;
  }
}

/** `compute`, called at most once. */
export function once<T>(compute: () => T): () => T {
  let result: { value: T } | undefined;
  return () => (result ??= { value: compute() }).value;
}
