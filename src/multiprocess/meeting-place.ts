import { once } from 'node:events';
import { rmSync } from 'node:fs';
import { connect, createServer, type Socket } from 'node:net';
import { dirname, join } from 'node:path';
import fsExtra from 'fs-extra';
import { acquireLock, type Lock } from '../aof/locking/lock.ts';
import { openSocketPath, type SocketPath } from '../aof/locking/socket-path.ts';
import { accessLike, grant } from '../aof/platform/access.ts';
import { codeOf, ioError } from '../contract/errors.ts';

const SOCKET_NAME = 'owner.sock';
const OWNER_ONLY_DIRECTORY = 0o700;

/** Nobody is listening, or the listener is going or busy. */
const NO_ANSWER = new Set<unknown>(['ENOENT', 'ECONNREFUSED', 'ECONNRESET', 'EAGAIN']);

/**
 * Where the openers of one directory find each other: an owner-only subdirectory with the owner's
 * socket and a lock of its own. Whoever holds that lock and still cannot lock the log knows that a
 * plain `Cache` has it, and not an owner who is slow to start.
 */
export class MeetingPlace {
  readonly #path: string;

  constructor(directory: string) {
    this.#path = join(directory, 'shared');
  }

  /** A connection to the owner, if there is one. Creates nothing. */
  async connect(): Promise<Socket | undefined> {
    let path: SocketPath | undefined;
    try {
      path = openSocketPath(this.#path, SOCKET_NAME);
      const socket = connect({ path: path.address });
      await once(socket, 'connect');
      return socket;
    } catch (error) {
      if (NO_ANSWER.has(codeOf(error))) return undefined;
      throw ioError(`reach the owner through ${this.#path}`, error);
    } finally {
      path?.close();
    }
  }

  /** The right to be the owner, unless somebody else has it. */
  async elect(): Promise<Lock | undefined> {
    try {
      await fsExtra.ensureDir(this.#path, OWNER_ONLY_DIRECTORY);
      this.#handOver(this.#path);
      return await acquireLock(this.#path);
    } catch (error) {
      if (codeOf(error) === 'ERR_CACHE_LOCKED') return undefined;
      throw ioError(`create ${this.#path}`, error);
    }
  }

  /** For the elected owner: takes connections until the function that it returns is called. */
  async listen(accept: (socket: Socket) => void): Promise<() => void> {
    const path = openSocketPath(this.#path, SOCKET_NAME);
    const server = createServer(accept).unref();
    try {
      rmSync(join(this.#path, SOCKET_NAME), { force: true });
      // Without `exclusive`, a cluster worker's socket would belong to the primary.
      await once(server.listen({ path: path.address, exclusive: true }), 'listening');
      this.#handOver(join(this.#path, SOCKET_NAME));
    } catch (error) {
      server.close();
      path.close();
      throw ioError(`listen in ${this.#path}`, error);
    }
    // A failed accept costs one client a retry.
    server.on('error', () => undefined);
    return () => {
      server.close();
      path.close();
    };
  }

  /** What root makes here must not lock the log's owner out. */
  #handOver(path: string): void {
    if (process.geteuid?.() !== 0) return;
    const { uid, gid } = accessLike(join(dirname(this.#path), 'cache.aof'));
    grant(path, { uid, gid, mode: OWNER_ONLY_DIRECTORY });
  }
}
