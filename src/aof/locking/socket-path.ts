import { CacheError, show } from '../../contract/errors.ts';
import { Buffer, fs, join, resolve } from '../../runtime/built-ins.ts';
import { hasProc, realPath, removeFile } from '../platform/paths.ts';

/** What `sun_path` holds on macOS, the smallest. Node 20 silently truncates a longer address. */
const MAX_ADDRESS_BYTES = 103;

/** A way to reach one socket, valid in this process until it is closed. */
export interface SocketPath {
  /** What to pass to `listen` or `connect` as the path. */
  readonly address: string;
  /**
   * Frees what backs the address. Idempotent; never throws. A server unlinks its address when it
   * closes, and by then a freed address may lead to another directory: close the server first,
   * unless the name is unique.
   */
  close(): void;
}

/**
 * Gives an address for the socket with the short `name` in the absolute `directory`, however long
 * that path is. On Windows it is a named pipe, and nothing appears in the directory.
 */
export function openSocketPath(directory: string, name: string): SocketPath {
  if (process.platform === 'win32') return socketPath(pipeName(directory, name));
  const direct = join(directory, name);
  if (fits(direct)) return socketPath(direct);

  const path =
    process.platform === 'linux' && hasProc()
      ? throughDescriptor(directory, name)
      : throughSymlink(directory, name);
  if (fits(path.address)) return path;
  path.close();
  throw new CacheError('ERR_CACHE_IO', `The socket name ${show(name)} is too long.`);
}

function fits(address: string): boolean {
  return Buffer.byteLength(address) <= MAX_ADDRESS_BYTES;
}

function pipeName(directory: string, name: string): string {
  const { createHash } = process.getBuiltinModule('node:crypto');
  const key = createHash('sha256').update(realPath(directory)).digest('hex');
  return `\\\\.\\pipe\\aof-cache-${key}-${name}`;
}

function throughDescriptor(directory: string, name: string): SocketPath {
  const descriptor = fs.openSync(directory, 'r');
  return socketPath(`/proc/self/fd/${descriptor}/${name}`, () => fs.closeSync(descriptor));
}

function throughSymlink(directory: string, name: string): SocketPath {
  if ('permission' in process && process.platform === 'linux') {
    const remedy = 'Choose a shorter path, or run Node with --allow-fs-read=/proc.';
    throw new CacheError('ERR_CACHE_IO', `${directory} is too long for a socket. ${remedy}`);
  }
  const { tmpdir } = process.getBuiltinModule('node:os');
  const base = fits(resolve(tmpdir(), 'aof-XXXXXX', 'd', name)) ? tmpdir() : '/tmp';
  // mkdtemp makes the parent owner-only, so no other user can redirect the link.
  const parent = fs.mkdtempSync(resolve(base, 'aof-'));
  const link = join(parent, 'd');
  const path = socketPath(join(link, name), () => {
    removeFile(link);
    fs.rmdirSync(parent);
  });
  try {
    fs.symlinkSync(directory, link);
  } catch (error) {
    path.close();
    throw error;
  }
  return path;
}

function socketPath(address: string, free?: () => void): SocketPath {
  let open = true;
  return {
    address,
    close() {
      if (!open) return;
      open = false;
      try {
        free?.();
      } catch {
        // At worst a link stays in the temporary directory, which must not fail the caller's work.
      }
    },
  };
}
