// A beacon shows, on Linux, that an opener of a directory is alive: a listening socket there, under
// a name that is never used again.
//
// Connecting to a socket cannot be done without an event loop. So each has a twin in the abstract
// namespace, and a name that starts by saying which network namespace that is. Within it, anyone
// can tell at once whether the opener lives, by trying to take the twin's name.

import fs from 'node:fs';
import type { Server } from 'node:net';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import { CacheError, codeOf, messageOf } from '../../contract/errors.ts';
import { distinctBits } from '../../runtime/random.ts';
import { waitFor, type Task } from '../../runtime/task.ts';
import { accessWithin, discardFile, grant, hasProc, once } from '../platform/paths.ts';
import { openSocketPath } from './socket-path.ts';
import { probe, tryListen, tryListenAbstract } from './sockets.ts';

/**
 * A socket is a `.claim` until it listens, and a `.lock` from then on. On a file system without
 * sockets, an empty `.mark` stands for the twin alone.
 */
const FILE_NAME = /^aof-([0-9a-f]{16})\.(claim|lock|mark)$/;

/** The file of somebody's beacon. */
export interface Sighting {
  readonly id: string;
  readonly name: string;
  readonly kind: 'claim' | 'lock' | 'mark';
}

/** Eight digits for this network namespace, or none if they cannot be known. */
const namespaceTag = once((): string | undefined => {
  try {
    if (!hasProc()) return undefined;
    // The numbers of namespaces are the same on every machine.
    const boot = fs.readFileSync('/proc/sys/kernel/random/boot_id', 'latin1');
    return hex(crc32(boot + fs.readlinkSync('/proc/self/ns/net')));
  } catch {
    return undefined;
  }
});

/** This opener's own beacon. */
export class Beacon {
  readonly id: string;
  /** Whether the abstract namespace works here. */
  readonly hasTwin: boolean;

  readonly #servers: Server[] = [];
  #path: string | undefined;

  constructor() {
    const tag = namespaceTag();
    const own = hex(distinctBits());
    const twin = tag === undefined ? undefined : tryListenAbstract(tag + own);
    if (twin !== undefined) this.#servers.push(twin);
    this.hasTwin = twin !== undefined;
    this.id = (tag !== undefined && twin !== undefined ? tag : hex(distinctBits())) + own;
  }

  /** Whether its file is there. People and tmp cleaners delete what looks stale. */
  get isInPlace(): boolean {
    return this.#path !== undefined && fs.existsSync(this.#path);
  }

  /** Puts the beacon in `directory`. Returns false if a rival swept it away at once. */
  raise(directory: string): boolean {
    const stem = join(directory, `aof-${this.id}`);
    const access = accessWithin(directory);
    if (!this.#listen(directory)) {
      // Why `listen` failed is told only in a later turn. If no file can be made, this says why.
      fs.writeFileSync((this.#path = `${stem}.mark`), '', { flag: 'wx', mode: access.mode });
      if (this.hasTwin) return true;
      throw new Error('its file system does not support sockets');
    }
    try {
      // Between bind and listen a socket refuses connections, and a rival may sweep it as dead.
      // The rename detects that, and ensures that a `.lock` which refuses is dead for good.
      grant(`${stem}.claim`, access);
      fs.renameSync(`${stem}.claim`, (this.#path = `${stem}.lock`));
      return true;
    } catch (error) {
      if (codeOf(error) === 'ENOENT') return false;
      throw error;
    }
  }

  /** Takes the beacon down for good. */
  lower(): void {
    for (const server of this.#servers.splice(0)) server.close();
    if (this.#path !== undefined) discardFile(this.#path);
    this.#path = undefined;
  }

  #listen(directory: string): boolean {
    const path = openSocketPath(directory, `aof-${this.id}.claim`);
    try {
      const server = tryListen(path.address);
      return server !== undefined && this.#servers.push(server) > 0;
    } finally {
      // Safe before the server closes: the name is unique, so its late unlink can hit nothing else.
      path.close();
    }
  }
}

/** The beacons in `directory`, live or dead. */
export function sightings(directory: string): Sighting[] {
  return fs.readdirSync(directory).flatMap((name) => {
    const [, id, kind] = (FILE_NAME.exec(name) ?? []) as [string?, string?, Sighting['kind']?];
    if (id === undefined || kind === undefined) return [];
    // Any ordinary file refuses connections too, so a refusal alone never justifies deleting.
    const stats = fs.lstatSync(join(directory, name), { throwIfNoEntry: false });
    return (kind === 'mark' ? stats?.isFile() : stats?.isSocket()) ? [{ id, name, kind }] : [];
  });
}

/** Whether the beacon is up and its opener alive. One that is dead is swept away. */
export function* isLive(directory: string, { id, name, kind }: Sighting): Task<boolean> {
  const connection = probe(directory, name);
  const askTwin = (): boolean => {
    if (id.startsWith(namespaceTag() ?? '?')) return tryListenAbstract(id)?.close() === undefined;
    if (kind !== 'mark') return connection.now();
    throw new Error('it was made in another container, on a file system without sockets');
  };
  try {
    const lives = kind === 'mark' ? askTwin() : yield* waitFor({ ...connection, now: askTwin });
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

function hex(bits: number): string {
  return bits.toString(16).padStart(8, '0');
}
