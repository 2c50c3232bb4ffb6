// Holding a directory where the kernel has a file lock that Node can take: by opening a file.

import fs from 'node:fs';
import { join } from 'node:path';
import { codeOf } from '../../contract/errors.ts';
import { pause } from '../../runtime/real-time.ts';
import { waitFor, type Task } from '../../runtime/task.ts';
import { accessWithin, discardFile, grant } from '../platform/paths.ts';
import type { Hold } from './lock.ts';
import { openSocketPath } from './socket-path.ts';
import { tryListen } from './sockets.ts';

const LOCK_NAME = 'aof-cache.lock';
const { O_RDWR, O_CREAT, O_NONBLOCK } = fs.constants;

/** Flags that Node passes on but does not export: of macOS and the BSDs, and of libuv on Windows. */
const O_EXLOCK = 0x20;
const UV_FS_O_EXLOCK = 0x1000_0000;
const UV_FS_O_TEMPORARY = 0x40;

/** Windows refuses to open a file for as long as it is being deleted. */
const DELETION_PAUSES_MS = [1, 4, 15, 50];

/** Holds `directory` on macOS or a BSD, unless somebody else does. */
export function holdWithFlock(directory: string): Hold | undefined {
  const path = join(directory, LOCK_NAME);
  for (;;) {
    let descriptor: number;
    try {
      descriptor = fs.openSync(path, O_RDWR | O_CREAT | O_NONBLOCK | O_EXLOCK, 0o600);
    } catch (error) {
      if (codeOf(error) === 'EAGAIN') return undefined;
      throw error;
    }
    const { ino } = fs.fstatSync(descriptor);
    const isInPlace = (): boolean => fs.statSync(path, { throwIfNoEntry: false })?.ino === ino;
    const release = (): void => {
      // While it is still locked, so that whoever locks this file next finds that it has no name.
      if (isInPlace()) discardFile(path);
      fs.closeSync(descriptor);
    };
    if (isInPlace()) {
      grant(path, accessWithin(directory));
      return { isInPlace, release };
    }
    release();
  }
}

/** Holds `directory` on Windows, unless somebody else does. Nobody can delete the file meanwhile. */
export function* holdOnWindows(directory: string): Task<Hold | undefined> {
  const descriptor = yield* openUnshared(join(directory, LOCK_NAME));
  if (descriptor === undefined) return undefined;
  // Release 1.0 knows only this pipe.
  const pipe = tryListen(openSocketPath(directory, 'lock').address);
  const release = (): void => {
    pipe?.close();
    fs.closeSync(descriptor);
  };
  if (pipe !== undefined) return { isInPlace: () => true, release };
  release();
  return undefined;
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
