// On Linux, an opener shows that it is alive by a liveness socket: a listening socket in the
// directory, under a name that is never used again.
//
// Connecting to a socket cannot be done without an event loop. So each has a twin in the abstract
// namespace, and a name that starts by saying which network namespace that is. Within it, anyone
// can tell at once whether the opener lives, by trying to take the twin's name. A second abstract
// name says which directory the socket is in, since a copy of a directory has a copy of its socket.

import type { Server } from 'node:net';
import { CacheError, codeOf, messageOf } from '../../contract/errors.ts';
import { crc32, fs, join } from '../../runtime/built-ins.ts';
import { distinctBits } from '../../runtime/random.ts';
import { type Task, waitFor } from '../../runtime/task.ts';
import { accessWithin, grant } from '../platform/access.ts';
import { discardFile, hasProc, identityOf, once } from '../platform/paths.ts';
import { USUAL_STEM } from './site.ts';
import { openSocketPath } from './socket-path.ts';
import { hasAbstractNames, isTaken, probe, tryListen, tryListenAbstract } from './sockets.ts';

/**
 * A socket is a `.claim` until it listens, and a `.lock` from then on. On a file system without
 * sockets, an empty `.mark` stands for the twin alone, and says since which start of the machine.
 */
const NAME_AFTER_STEM = /^-([0-9a-f]{16})\.(?:([0-9a-f]{8})\.mark|claim|lock)$/;

/** The `boot` of a mark whose maker could not know it. */
const UNKNOWN_BOOT = '00000000';

/** The file of some opener's liveness socket. */
export interface LivenessFile {
  readonly id: string;
  readonly name: string;
  readonly kind: 'claim' | 'lock' | 'mark';
  /** Only for a mark. */
  readonly boot: string | undefined;
}

/** Eight digits each for this start of the machine and this network namespace, if they are known. */
const hostIds = once((): { boot: string; namespace: string } | undefined => {
  try {
    if (!hasProc()) return undefined;
    const boot = fs.readFileSync('/proc/sys/kernel/random/boot_id', 'latin1');
    // The numbers of namespaces are the same on every machine.
    const namespace = boot + fs.readlinkSync('/proc/self/ns/net');
    return { boot: hex(crc32(boot)), namespace: hex(crc32(namespace)) };
  } catch {
    return undefined;
  }
});

/** This opener's own liveness socket. */
export class LivenessSocket {
  declare readonly id: string;

  declare private readonly hasTwin: boolean;
  private readonly servers: Server[] = [];
  private path: string | undefined;

  constructor() {
    const own = hex(distinctBits());
    const id = (hostIds()?.namespace ?? hex(distinctBits())) + own;
    this.hasTwin = this.keep(tryListenAbstract(id));
    this.id = this.hasTwin ? id : hex(distinctBits()) + own;
  }

  /** Whether its file is there. People and tmp cleaners delete what looks stale. */
  get isInPlace(): boolean {
    return this.path !== undefined && fs.existsSync(this.path);
  }

  /** Creates the socket in `directory`. Returns false if a rival removed it at once, as dead. */
  announce(directory: string, stem = USUAL_STEM): boolean {
    const name = `${stem}-${this.id}`;
    const base = join(directory, name);
    const access = accessWithin(directory);
    this.keep(tryListenAbstract(nameInDirectory(this.id, directory)));
    if (!this.listen(directory, `${name}.claim`)) {
      // Why `listen` failed is only reported asynchronously. If no file can be made, this throws why.
      this.path = `${base}.${hostIds()?.boot ?? UNKNOWN_BOOT}.mark`;
      fs.writeFileSync(this.path, '', { flag: 'wx', mode: access.mode });
      if (this.hasTwin) return true;
      throw new Error('its file system does not support sockets');
    }
    try {
      // Between bind and listen a socket refuses connections, and a rival may sweep it as dead.
      // The rename detects that, and ensures that a `.lock` which refuses is dead for good.
      grant(`${base}.claim`, access);
      fs.renameSync(`${base}.claim`, (this.path = `${base}.lock`));
      return true;
    } catch (error) {
      if (codeOf(error) === 'ENOENT') return false;
      throw error;
    }
  }

  /** Closes the socket and removes its file, for good. */
  withdraw(): void {
    for (const server of this.servers.splice(0)) server.close();
    if (this.path !== undefined) discardFile(this.path);
    this.path = undefined;
  }

  private keep(server: Server | undefined): boolean {
    return server !== undefined && this.servers.push(server) > 0;
  }

  private listen(directory: string, name: string): boolean {
    const path = openSocketPath(directory, name);
    try {
      return this.keep(tryListen(path.address));
    } finally {
      // Safe before the server closes: the name is unique, so its late unlink can hit nothing else.
      path.close();
    }
  }
}

/** The liveness files in `directory`, live or dead. */
export function livenessFiles(directory: string, stem = USUAL_STEM): LivenessFile[] {
  return fs.readdirSync(directory).flatMap((name) => {
    const match = name.startsWith(stem) ? NAME_AFTER_STEM.exec(name.slice(stem.length)) : null;
    if (match === null) return [];
    const kind = name.slice(name.lastIndexOf('.') + 1) as LivenessFile['kind'];
    // Any ordinary file refuses connections too, so a refusal alone never justifies deleting.
    const stats = fs.lstatSync(join(directory, name), { throwIfNoEntry: false });
    const isOurs = kind === 'mark' ? stats?.isFile() : stats?.isSocket();
    return isOurs ? [{ id: match[1], name, kind, boot: match.at(2) }] : [];
  });
}

/** Whether the socket has been announced and its opener is alive. The file of a dead one is removed. */
export function* isLive(directory: string, file: LivenessFile): Task<boolean> {
  const { id, name, kind } = file;
  const connection = probe(directory, name);
  const now = (): boolean => {
    if (!isInThisNamespace(id)) return connection.now();
    return isTaken(id) && (isTaken(nameInDirectory(id, directory)) || connection.now());
  };
  try {
    const lives = kind === 'mark' ? isMarkLive(file) : yield* waitFor({ ...connection, now });
    if (!lives) discardFile(join(directory, name));
    return lives && kind !== 'claim';
  } catch (cause) {
    // A claim holds nothing, so it can stay unexplained.
    if (kind === 'claim') return false;
    throw new CacheError(
      'ERR_CACHE_IO',
      `Could not tell whether the lock ${join(directory, name)} is held: ${messageOf(cause)}. ` +
        'If no cache is using the directory, delete it.',
      { cause },
    );
  }
}

/** Whether the opener `id` is dead, as far as can be told at once. */
export function isKnownDead(id: string): boolean {
  return isInThisNamespace(id) && !isTaken(id);
}

/** Whether the opener `id` lives and has `directory`, as far as can be told without its file. */
export function isKnownLiveIn(id: string, directory: string): boolean {
  return isInThisNamespace(id) && isTaken(nameInDirectory(id, directory));
}

function isMarkLive({ id, boot }: LivenessFile): boolean {
  if (isInThisNamespace(id)) return isTaken(id);
  if (hasAbstractNames() && isTaken(id)) return true;
  const thisBoot = hostIds()?.boot;
  if (boot !== UNKNOWN_BOOT && thisBoot !== undefined && boot !== thisBoot) return false;
  throw new Error('it may be from another container, and this file system has no sockets');
}

/** Whether the twin of `id` is in this network namespace, or was. */
function isInThisNamespace(id: string): boolean {
  return id.slice(0, 8) === hostIds()?.namespace;
}

function nameInDirectory(id: string, directory: string): string {
  return `${id}@${identityOf(directory)}`;
}

/** 32 bits as eight digits. */
export function hex(bits: number): string {
  return bits.toString(16).padStart(8, '0');
}
