// Sockets as signs of life. The kernel closes one the moment its process or thread ends.

import type { Server } from 'node:net';
import { codeOf } from '../../contract/errors.ts';
import { Buffer, crc32, events, fs, net } from '../../runtime/built-ins.ts';
import { distinctBits } from '../../runtime/random.ts';
import type { Wait } from '../../runtime/task.ts';
import { identityOf } from '../platform/paths.ts';
import type { Site } from './site.ts';
import { openSocketPath } from './socket-path.ts';

/** The whole of `sun_path`. Releases of Node disagree on whether a shorter name is padded. */
const ABSTRACT_NAME_BYTES = 108;

/** Starting a worker takes a tenth of a second on a busy machine. */
const WORKER_PATIENCE_MS = 30_000;

const DEAD = ['ECONNREFUSED', 'ENOENT'];

/** A full backlog, or a listener that closed just after it queued this connection. */
const ALIVE = ['', 'EAGAIN', 'ECONNRESET'];

/** Writes the code of the error, if any, after a flag that it raises when it is done. */
const PROBE_IN_WORKER = `
  const { address, memory } = process.getBuiltinModule('node:worker_threads').workerData;
  const end = (code) => {
    socket.destroy();
    Buffer.from(memory, 4).write(code);
    Atomics.store(new Int32Array(memory), 0, 1);
    Atomics.notify(new Int32Array(memory), 0);
  };
  const socket = process.getBuiltinModule('node:net').connect({ path: address });
  socket.on('connect', () => end('')).on('error', (error) => end(String(error.code)));
`;

/** A server at `address` that keeps no process alive, unless the address cannot be had. */
export function tryListen(address: string): Server | undefined {
  const server = net.createServer((socket) => socket.destroy()).unref();
  // A failed accept, as when descriptors run out, leaves the socket in place and must not crash.
  server.on('error', () => undefined);
  // With `exclusive` it binds at once, and in a cluster worker does not belong to the primary.
  return server.listen({ path: address, exclusive: true }).listening ? server : undefined;
}

/** Like `tryListen`, in Linux's abstract namespace, where nobody can delete a socket. */
export function tryListenAbstract(name: string): Server | undefined {
  if (process.platform !== 'linux') return undefined;
  return tryListen(`\0aof-cache/${name}/`.padEnd(ABSTRACT_NAME_BYTES, '-'));
}

/** Whether nobody has the abstract `name`. If this is false, there may be no telling. */
export function isFree(name: string): boolean {
  return tryListenAbstract(name)?.close() !== undefined;
}

/** Whether somebody has the abstract `name`. Why `listen` fails is not known at once, so another name is tried too. */
export function isTaken(name: string): boolean {
  return !isFree(name) && hasAbstractNames();
}

/** Whether there is an abstract namespace that this process may use now. Bun refuses names of this length. */
export function hasAbstractNames(): boolean {
  return isFree(`trial-${distinctBits()}`);
}

/** Whether the socket `name` in `directory` has a listener. Throws if there is no telling. */
export function probe(directory: string, name: string): Wait<boolean> {
  return {
    now() {
      const path = openSocketPath(directory, name);
      try {
        return judge(connectInWorker(path.address));
      } finally {
        path.close();
      }
    },
    async later() {
      const path = openSocketPath(directory, name);
      const socket = net.connect({ path: path.address });
      try {
        return judge(await events.once(socket, 'connect').then(() => '', codeOf));
      } finally {
        socket.destroy();
        path.close();
      }
    },
  };
}

function judge(code = 'an unknown error'): boolean {
  if (ALIVE.includes(code) || DEAD.includes(code)) return ALIVE.includes(code);
  throw Object.assign(new Error(`connecting to it gave ${code}`), { code });
}

/** `connect` has no blocking form, so another thread's event loop has to make the call. */
function connectInWorker(address: string): string {
  const { Worker } = process.getBuiltinModule('node:worker_threads');
  const memory = new SharedArrayBuffer(64);
  const workerData = { address, memory };
  // Without the program's flags and preloads, which may be slow or open this very cache.
  const worker = new Worker(PROBE_IN_WORKER, { eval: true, workerData, execArgv: [], env: {} });
  worker.on('error', () => undefined).unref();
  if (Atomics.wait(new Int32Array(memory), 0, 0, WORKER_PATIENCE_MS) === 'timed-out') {
    return 'ETIMEDOUT';
  }
  return Buffer.from(memory, 4).toString().replaceAll('\0', '');
}

/** Whether an exclusive opener of this network namespace has the log, even if its socket was deleted. */
export function isLogNamed(site: Site): boolean {
  return isTaken(nameOf(site)) && fs.existsSync(site.logPath);
}

/** The abstract name that stands for the log. With the path, since some file systems give many directories one number. */
export function nameOf({ directory, logPath }: Site): string {
  return `${identityOf(directory)}-${crc32(logPath)}`;
}
