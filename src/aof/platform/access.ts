// Owners and modes. Root may be at work in a directory where another user can put a link in any
// file's place at any moment, so a file is pinned by a descriptor before it is looked at or changed.

import type { Stats } from 'node:fs';
import { codeOf } from '../../contract/errors.ts';
import { dirname, fs } from '../../runtime/built-ins.ts';
import { succeeds } from '../../runtime/calls.ts';
import { hasProc, NO_FOLLOW } from './paths.ts';

const OWNER_ONLY = 0o600;

/** Linux's way to open what cannot be read, such as a socket. Node does not export it. */
const O_PATH = 0o1000_0000;

/** Who may do what with a file. */
export interface Access {
  readonly uid: number;
  readonly gid: number;
  readonly mode: number;
}

/** The calls that reach one file. */
interface Grip {
  stat(): Stats;
  chown(uid: number, gid: number): void;
  chmod(mode: number): void;
}

/** That of the file `model`. If there is none yet, it is private to the owner of its directory. */
export function accessLike(model: string): Access {
  const stats = fs.statSync(model, { throwIfNoEntry: false });
  if (stats !== undefined) return stats;
  const { uid, gid } = fs.statSync(dirname(model));
  return { uid, gid, mode: OWNER_ONLY };
}

/** What lets all who may write in `directory` use a new file there, even one that root has made. */
export function accessWithin(directory: string): Access {
  const { uid, gid, mode } = fs.statSync(directory);
  // Its owner may not be in its group, and so count among the others. Nobody else of them can get in.
  const isClosedGroup = (mode & 0o021) === 0o020;
  const writers = isClosedGroup ? 0o022 : mode & 0o022;
  return { uid, gid, mode: OWNER_ONLY | writers | (writers << 1) };
}

/**
 * Gives the new file at `path` as much of `access` as this user and this file system can. A link
 * that has taken its place is left alone.
 */
export function grant(path: string, access: Access): void {
  if (process.platform === 'win32') return;
  // Node's permission model forbids changes through a descriptor, and confines those by name.
  const descriptor = 'permission' in process ? undefined : pin(path);
  try {
    apply(descriptor === undefined ? byName(path) : byDescriptor(descriptor), access);
  } finally {
    if (descriptor !== undefined) fs.closeSync(descriptor);
  }
}

function apply(file: Grip, { uid, gid, mode }: Access): void {
  const now = file.stat();
  if (now.isSymbolicLink() || (now.nlink > 1 && !now.isDirectory())) return;
  const isOwned = now.uid === uid && now.gid === gid;
  if (!isOwned && !succeeds(() => file.chown(uid, gid))) {
    // What a group may do must not pass to another group.
    if (now.gid !== gid && !succeeds(() => file.chown(-1, gid))) mode &= ~0o070;
  }
  if ((now.mode & 0o777) !== (mode & 0o777)) succeeds(() => file.chmod(mode & 0o777));
}

/** A descriptor of whatever is at `path`, unless that cannot be opened, as a socket without /proc. */
function pin(path: string): number | undefined {
  try {
    return fs.openSync(path, NO_FOLLOW | (hasProc() ? O_PATH : fs.constants.O_NONBLOCK));
  } catch (error) {
    if (['ENOENT', 'EMFILE', 'ENFILE'].includes(codeOf(error) ?? '')) throw error;
    return undefined;
  }
}

function byDescriptor(descriptor: number): Grip {
  const stat = (): Stats => fs.fstatSync(descriptor);
  const path = `/proc/self/fd/${descriptor}`;
  return hasProc()
    ? { stat, chown: (...ids) => fs.chownSync(path, ...ids), chmod: (to) => fs.chmodSync(path, to) }
    : {
        stat,
        chown: (...ids) => fs.fchownSync(descriptor, ...ids),
        chmod: (to) => fs.fchmodSync(descriptor, to),
      };
}

function byName(path: string): Grip {
  return {
    stat: () => fs.lstatSync(path),
    chown: (...ids) => fs.lchownSync(path, ...ids),
    chmod(mode) {
      // This call follows links, so root does without it where nothing confines it.
      if (process.geteuid?.() !== 0 || 'permission' in process) fs.chmodSync(path, mode);
    },
  };
}
