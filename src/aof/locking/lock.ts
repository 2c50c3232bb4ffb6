/*
 * The single-writer lock. The kernel holds it, so it is free the moment its owner dies and stays
 * held however slow the owner is. macOS and the BSDs use a file lock, and Windows a named pipe.
 * Node offers neither on Linux, where the lock is a listening socket in the directory:
 *
 * 1. Look for a live socket. If there is one, give up.
 * 2. Publish a socket under a name that is never used again.
 * 3. Look again. If no other is live, the lock is ours; else withdraw, pause and start over.
 *
 * Never two owners: of two published sockets, the later one's second look finds the earlier.
 * Never none: a contender gives up only while it has no socket of its own, and only in favour of
 * one that will either win or look again.
 */
import { randomBytes, randomInt } from 'node:crypto';
import { once } from 'node:events';
import {
  chmodSync,
  closeSync,
  constants,
  lstatSync,
  openSync,
  readdirSync,
  renameSync,
  unlinkSync,
} from 'node:fs';
import { connect, createServer, type Server } from 'node:net';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { CacheError, codeOf, ioError, messageOf } from '../../contract/errors.ts';
import { openSocketPath } from './socket-path.ts';

/** The exclusive right to write in one directory. */
export interface Lock {
  /** Frees the directory at once. Idempotent, never throws, and safe in an `'exit'` listener. */
  release(): void;
}

/** A socket is a `.claim` until it listens, and a `.lock` from then on. */
const SOCKET_NAME = /^aof-[0-9a-f]{16}\.(claim|lock)$/;
const OWNER_ONLY = 0o600;
/** Racers that collide pause for a random time below a bound that grows by this much each time. */
const PAUSE_STEP_MS = 8;
/** One or two attempts settle a race; the bound only rules out looping for ever. */
const MAX_ATTEMPTS = 32;
/** These report a full backlog as a refusal, so a stopped owner's socket would pass for dead. */
const FILE_LOCK_PLATFORMS = ['darwin', 'freebsd', 'netbsd', 'openbsd'];
/** The same on all of those platforms. Node passes it to open(2) but does not export it. */
const O_EXLOCK = 0x20;
/** Captured now, so that fake timers in a user's tests cannot freeze a pause. */
const pause = setTimeout;

/**
 * Locks `directory`, which is absolute and exists, without keeping the process alive.
 * Rejects with `ERR_CACHE_LOCKED` if it is held, and with `ERR_CACHE_IO` on any other failure.
 */
export async function acquireLock(directory: string): Promise<Lock> {
  let lock: Lock | undefined;
  try {
    if (process.platform === 'win32') lock = await lockWithPipe(directory);
    else if (FILE_LOCK_PLATFORMS.includes(process.platform)) lock = lockWithFile(directory);
    else lock = await lockWithSocket(directory);
  } catch (error) {
    const needs = 'must be writable and on a local file system that supports sockets';
    throw ioError(`lock ${directory}, which ${needs}`, error);
  }
  if (lock) return lock;
  throw new CacheError(
    'ERR_CACHE_LOCKED',
    `${directory} is in use by another cache, in this process or another. ` +
      "Close that cache first, or pass readOnly: true. To share it, use openShared from 'aof-cache/multiprocess' everywhere; its methods return promises.",
  );
}

async function lockWithPipe(directory: string): Promise<Lock | undefined> {
  try {
    const server = await listen(directory, 'lock');
    return releasedBy(() => server.close());
  } catch (error) {
    if (codeOf(error) === 'EADDRINUSE') return undefined;
    throw error;
  }
}

function lockWithFile(directory: string): Lock | undefined {
  const flags = constants.O_RDWR | constants.O_CREAT | constants.O_NONBLOCK | O_EXLOCK;
  try {
    // The file is never removed: two contenders could then lock different files of one name.
    const descriptor = openSync(join(directory, 'aof-cache.lock'), flags, OWNER_ONLY);
    return releasedBy(() => closeSync(descriptor));
  } catch (error) {
    if (codeOf(error) === 'EAGAIN') return undefined;
    throw error;
  }
}

async function lockWithSocket(directory: string): Promise<Lock | undefined> {
  for (let attempt = 1; attempt <= MAX_ATTEMPTS; attempt++) {
    if (await hasRival(directory)) return undefined;
    const lock = await contend(directory);
    if (lock) return lock;
    await pause(randomInt(attempt * PAUSE_STEP_MS));
  }
  return undefined;
}

/** Publishes a new socket, and keeps it only if it is the only live one. */
async function contend(directory: string): Promise<Lock | undefined> {
  const stem = `aof-${randomBytes(8).toString('hex')}`;
  const published = join(directory, `${stem}.lock`);
  const server = await listen(directory, `${stem}.claim`);
  const lock = releasedBy(() => {
    server.close();
    discard(published);
  });
  let won = false;
  try {
    won =
      publish(join(directory, `${stem}.claim`), published) &&
      !(await hasRival(directory, `${stem}.lock`));
    return won ? lock : undefined;
  } finally {
    if (!won) lock.release();
  }
}

/**
 * Between bind and listen a socket refuses connections, and a rival may sweep it as dead. The
 * rename detects that, and ensures that a `.lock` which refuses is dead for good.
 */
function publish(claim: string, published: string): boolean {
  try {
    chmodSync(claim, OWNER_ONLY);
    renameSync(claim, published);
    return true;
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return false;
    throw error;
  }
}

/** Whether a published socket other than `own` is live. Sweeps the dead ones that it meets. */
async function hasRival(directory: string, own?: string): Promise<boolean> {
  for (const name of readdirSync(directory)) {
    if (name === own || !isLockSocket(directory, name)) continue;
    const published = name.endsWith('.lock');
    try {
      if (!(await isListening(directory, name))) discard(join(directory, name));
      else if (published) return true;
    } catch (error) {
      // A claim holds nothing, so it can stay unexplained.
      if (published) throw unknownOwner(join(directory, name), error);
    }
  }
  return false;
}

/** Any ordinary file refuses connections too, so a refusal alone never justifies deleting. */
function isLockSocket(directory: string, name: string): boolean {
  if (!SOCKET_NAME.test(name)) return false;
  return lstatSync(join(directory, name), { throwIfNoEntry: false })?.isSocket() ?? false;
}

async function isListening(directory: string, name: string): Promise<boolean> {
  const path = openSocketPath(directory, name);
  const socket = connect({ path: path.address });
  try {
    await once(socket, 'connect');
    return true;
  } catch (error) {
    const code = codeOf(error);
    if (code === 'ECONNREFUSED' || code === 'ENOENT') return false;
    // A full backlog, or a listener that closed just after it queued this connection.
    if (code === 'EAGAIN' || code === 'ECONNRESET') return true;
    throw error;
  } finally {
    socket.destroy();
    path.close();
  }
}

async function listen(directory: string, name: string): Promise<Server> {
  const path = openSocketPath(directory, name);
  try {
    const server = createServer((socket) => socket.destroy()).unref();
    // Without `exclusive`, a cluster worker's socket would belong to the primary.
    await once(server.listen({ path: path.address, exclusive: true }), 'listening');
    // A failed accept, as when descriptors run out, leaves the lock held and must not crash.
    return server.on('error', () => undefined);
  } finally {
    // Safe before the server closes: the name is unique, so its late unlink can hit nothing else.
    path.close();
  }
}

function unknownOwner(path: string, cause: unknown): CacheError {
  return new CacheError(
    'ERR_CACHE_IO',
    `Could not tell whether the lock ${path} is held: ${messageOf(cause)}. ` +
      'If another user left it and no cache is using the directory, delete it.',
    { cause },
  );
}

function discard(path: string): void {
  try {
    unlinkSync(path);
  } catch {
    // A rival swept it first, or it stays; a dead socket blocks nobody.
  }
}

function releasedBy(free: () => void): Lock {
  let held = true;
  return {
    release() {
      if (!held) return;
      held = false;
      try {
        free();
      } catch {
        // close(2) frees the descriptor, and with it the lock, even when it reports an error.
      }
    },
  };
}
