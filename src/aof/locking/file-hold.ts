// Holding a directory where the kernel has a file lock that Node can take: by opening a file.

import { codeOf } from '../../contract/errors.ts';
import { fs } from '../../runtime/built-ins.ts';
import { pause } from '../../runtime/real-time.ts';
import { type Task, waitFor } from '../../runtime/task.ts';
import { accessWithin, grant } from '../platform/access.ts';
import { discardFile, NO_FOLLOW } from '../platform/paths.ts';
import { type Hold, lockPathOf, type Site, USUAL_STEM } from './site.ts';
import { openSocketPath } from './socket-path.ts';
import { tryListen } from './sockets.ts';

const { O_RDWR, O_CREAT, O_NONBLOCK } = fs.constants;

/** Flags that Node passes on but does not export: of macOS and the BSDs, and of libuv on Windows. */
const O_SHLOCK = 0x10;
const O_EXLOCK = 0x20;
const UV_FS_O_EXLOCK = 0x1000_0000;
const UV_FS_O_TEMPORARY = 0x40;

/** Windows refuses to open a file for as long as it is being deleted. */
const DELETION_PAUSES_MS = [1, 4, 15, 50];

/** Holds `site` on macOS or a BSD, unless somebody else does. */
export function holdWithFlock(site: Site): Hold | undefined {
  let file = lockFile(site);
  if (file === undefined) return undefined;
  return {
    isInPlace: () => file?.isInPlace() === true,
    restore() {
      file?.release();
      // Its descriptor must not be closed twice if the next call throws.
      file = undefined;
      return (file = lockFile(site)) !== undefined;
    },
    release: () => file?.release(),
  };
}

/** Holds `site` on Windows, unless somebody else does. Nobody can delete the file meanwhile. */
export function* holdOnWindows(site: Site): Task<Hold | undefined> {
  const address = pipeOf(site);
  const descriptor = yield* openUnshared(lockPathOf(site));
  if (descriptor === undefined) return undefined;
  // Release 1.0 knows only this pipe.
  const pipe = tryListen(address);
  const release = (): void => {
    pipe?.close();
    fs.closeSync(descriptor);
  };
  if (pipe !== undefined) return { isInPlace: () => true, restore: () => true, release };
  release();
  return undefined;
}

/** The flags that lock a file as it is opened. With `last`, Windows deletes it as it is closed. */
export function lockFlags(): { shared: number; alone: number; last: number } {
  if (process.platform === 'win32') {
    return { shared: 0, alone: UV_FS_O_EXLOCK, last: UV_FS_O_EXLOCK | UV_FS_O_TEMPORARY };
  }
  const alone = O_EXLOCK | O_NONBLOCK;
  return { shared: O_SHLOCK | O_NONBLOCK, alone, last: alone };
}

/** The named pipe by which release 1.0 holds `site` on Windows. */
export function pipeOf({ directory, stem }: Site): string {
  return openSocketPath(directory, stem === USUAL_STEM ? 'lock' : stem).address;
}

function lockFile(site: Site): Omit<Hold, 'restore'> | undefined {
  const path = lockPathOf(site);
  for (;;) {
    let descriptor: number;
    try {
      descriptor = fs.openSync(path, O_RDWR | O_CREAT | O_NONBLOCK | NO_FOLLOW | O_EXLOCK, 0o600);
    } catch (error) {
      if (codeOf(error) === 'EAGAIN') return undefined;
      throw error;
    }
    const isSame = (): boolean =>
      fs.statSync(path, { throwIfNoEntry: false })?.ino === fs.fstatSync(descriptor).ino;
    const isNamed = (): boolean => fs.existsSync(path) && fs.fstatSync(descriptor).nlink > 0;
    try {
      // Not every file system gives a file one number.
      const isInPlace = isSame() ? isSame : isNamed;
      const release = (): void => {
        try {
          // While it is still locked, so that whoever locks this file next finds it has no name.
          if (isInPlace()) discardFile(path);
        } finally {
          fs.closeSync(descriptor);
        }
      };
      if (isInPlace()) {
        grant(path, accessWithin(site.directory));
        return { isInPlace, release };
      }
    } catch (error) {
      fs.closeSync(descriptor);
      throw error;
    }
    fs.closeSync(descriptor);
  }
}

function* openUnshared(path: string): Task<number | undefined> {
  for (let attempt = 0; ; attempt++) {
    try {
      return fs.openSync(path, O_RDWR | O_CREAT | UV_FS_O_EXLOCK | UV_FS_O_TEMPORARY);
    } catch (error) {
      if (codeOf(error) === 'EBUSY') return undefined;
      if (codeOf(error) !== 'EPERM' || attempt === DELETION_PAUSES_MS.length) throw error;
      yield* waitFor(pause(DELETION_PAUSES_MS[attempt]));
    }
  }
}
