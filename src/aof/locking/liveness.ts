// On Linux, an opener shows that it is alive by a liveness socket: a listening socket in the
// directory, under a name that is never used again.
//
// Connecting to a socket cannot be done without an event loop. So each has a twin in the abstract
// namespace, and a name that starts by saying which network namespace that is. Within it, anyone
// can tell at once whether the opener lives, by trying to take the twin's name. A second abstract
// name says which directory the socket is in, since a copy of a directory has a copy of its socket.
//
// Where other openers may be beyond the reach of sockets, each also has a heartbeat (see heartbeat.ts).

import type { Server } from 'node:net';
import { CacheError, codeOf, messageOf } from '../../contract/errors.ts';
import { fs, join } from '../../runtime/built-ins.ts';
import { distinctBits } from '../../runtime/random.ts';
import { type Task, waitFor } from '../../runtime/task.ts';
import { warn } from '../../runtime/warnings.ts';
import { accessWithin, grant } from '../platform/access.ts';
import { discardFile, identityOf } from '../platform/paths.ts';
import { Heartbeat, isOnThisMount, sight, type Sighting, watch } from './heartbeat.ts';
import { hex, hostIds, mayHaveRemoteOpeners } from './host.ts';
import { inUseElsewhere, lockPathOf, type Site, USUAL_STEM } from './site.ts';
import { openSocketPath } from './socket-path.ts';
import { isFree, isTaken, probe, tryListen, tryListenAbstract } from './sockets.ts';

/**
 * A socket is a `.claim` until it listens, and a `.lock` from then on. On a file system without
 * sockets, an empty `.mark` stands for the twin alone, and says since which start of the machine.
 * A `.beat` is a heartbeat, beside any of these.
 */
const NAME_AFTER_STEM = /^-([0-9a-f]{16})\.(?:([0-9a-f]{8})\.mark|claim|lock|beat)$/;

/** The `boot` of a mark whose maker could not know it. */
const UNKNOWN_BOOT = '00000000';

/** The file of some opener's liveness socket. */
export interface LivenessFile {
  readonly id: string;
  readonly name: string;
  /** It is a `'beat'` only if nothing else of that opener's can be seen. */
  readonly kind: 'claim' | 'lock' | 'mark' | 'beat';
  /** Only for a mark. */
  readonly boot: string | undefined;
  readonly beat: Sighting | undefined;
}

/** Whether an opener lives. A `'remote'` one does, but may not see this one's writes at once. */
export type Standing = 'dead' | 'live' | 'remote';

/** This opener's own liveness socket. */
export class LivenessSocket {
  declare readonly id: string;

  declare private readonly hasTwin: boolean;
  private readonly servers: Server[] = [];
  declare private readonly directory: string;
  private path: string | undefined;
  private heartbeat: Heartbeat | undefined;

  constructor(directory: string) {
    const own = hex(distinctBits());
    const id = (hostIds()?.namespace ?? hex(distinctBits())) + own;
    const names = [nameInDirectory(id, directory), id];
    this.directory = directory;
    this.hasTwin = names.every((name) => this.keep(tryListenAbstract(name)));
    this.id = this.hasTwin ? id : hex(distinctBits()) + own;
  }

  /** Whether its files are there. People and tmp cleaners delete what looks stale. */
  get isInPlace(): boolean {
    return this.path !== undefined && fs.existsSync(this.path) && this.heartbeat?.beat() !== false;
  }

  /** Creates the socket in the directory. Returns false if a rival removed it at once, as dead. */
  announce(stem = USUAL_STEM): boolean {
    const { directory } = this;
    const name = `${stem}-${this.id}`;
    const base = join(directory, name);
    const access = accessWithin(directory);
    if (mayHaveRemoteOpeners(directory)) {
      this.heartbeat = new Heartbeat(directory, `${name}.beat`);
      warnOfFileLock(lockPathOf({ directory, stem }));
    }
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
    this.heartbeat?.stop();
    this.path = this.heartbeat = undefined;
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

/** The liveness files in `directory`, live or dead: one for each opener. */
export function livenessFiles(directory: string, stem = USUAL_STEM): LivenessFile[] {
  const files = new Map<string, LivenessFile>();
  for (const name of fs.readdirSync(directory)) {
    const match = name.startsWith(stem) ? NAME_AFTER_STEM.exec(name.slice(stem.length)) : null;
    if (match === null) continue;
    const kind = name.slice(name.lastIndexOf('.') + 1) as LivenessFile['kind'];
    // Any ordinary file refuses connections too, so a refusal alone never justifies deleting.
    const stats = fs.lstatSync(join(directory, name), { throwIfNoEntry: false });
    if (!(kind === 'mark' || kind === 'beat' ? stats?.isFile() : stats?.isSocket())) continue;
    const other = files.get(match[1]);
    const own = { id: match[1], name, kind, boot: match.at(2), beat: other?.beat };
    // A listing may have both names of a socket that is being renamed.
    if (kind === 'beat') files.set(own.id, { ...(other ?? own), beat: sight(directory, name) });
    else if (other?.kind !== 'lock') files.set(own.id, own);
  }
  return [...files.values()];
}

/** Whether the opener of `file` lives, and has announced itself. The files of a dead one are removed. */
export function* standingOf(directory: string, file: LivenessFile): Task<Standing> {
  const { name, kind, beat } = file;
  try {
    const standing = beat
      ? yield* byHeartbeat(directory, file, beat)
      : yield* byKernel(directory, file);
    for (const each of standing === 'dead' ? [name, beat?.name] : [])
      if (each !== undefined) discardFile(join(directory, each));
    return kind === 'claim' ? 'dead' : standing;
  } catch (cause) {
    // A claim holds nothing, so it can stay unexplained.
    if (kind === 'claim') return 'dead';
    throw new CacheError(
      'ERR_CACHE_IO',
      `Could not tell whether the lock ${join(directory, name)} is held: ${messageOf(cause)}. ` +
        'If no cache is using the directory, delete it.',
      { cause },
    );
  }
}

/** On a system with file locks: throws if Linux has the directory, as from a container or over a network. */
export function* assertNoHeartbeat({ directory, stem }: Site): Task {
  for (const { beat } of livenessFiles(directory, stem)) {
    const outcome = beat && (yield* watch(directory, beat));
    if (outcome === 'beats') throw inUseElsewhere(directory);
    if (outcome === 'silent') warnOfTakeover(directory);
    if (beat) discardFile(join(directory, beat.name));
  }
}

/** Whether the opener `id` is dead, or has only the original of which `directory` is a copy, as far as can be told at once. */
export function isKnownAbsent(id: string, directory: string): boolean {
  if (!isInThisNamespace(id)) return false;
  // Through another mount, a remote directory has another identity.
  return isFree(id) || (isFree(nameInDirectory(id, directory)) && !mayHaveRemoteOpeners(directory));
}

/** Whether the opener `id` lives and has `directory`, as far as can be told without its file. */
export function isKnownLiveIn(id: string, directory: string): boolean {
  return isTaken(nameInDirectory(id, directory));
}

function* byKernel(directory: string, file: LivenessFile): Task<Standing> {
  const { id, name, kind } = file;
  if (isKnownAbsent(id, directory)) return 'dead';
  const connection = probe(directory, name);
  const now = (): boolean => isKnownLiveIn(id, directory) || connection.now();
  if (kind === 'mark' ? isMarkLive(file) : yield* waitFor({ ...connection, now })) return 'live';
  if (kind !== 'claim' && mayHaveRemoteOpeners(directory)) warnOfTakeover(directory);
  return 'dead';
}

function* byHeartbeat(directory: string, file: LivenessFile, beat: Sighting): Task<Standing> {
  const { id, name, kind } = file;
  if (isKnownAbsent(id, directory)) return 'dead';
  if (isKnownLiveIn(id, directory)) return 'live';
  if (kind === 'lock' && (yield* waitFor(probe(directory, name)))) return 'live';
  if (kind === 'lock' && isOnThisMount(directory, beat)) return 'dead';
  const outcome = yield* watch(directory, beat);
  if (outcome === 'silent') warnOfTakeover(directory);
  if (outcome !== 'beats') return 'dead';
  return isOnThisMount(directory, sight(directory, beat.name)) ? 'live' : 'remote';
}

function warnOfTakeover(directory: string): void {
  const message =
    `The lock of ${directory} was taken from an opener that seems dead, which cannot be proved on this ` +
    'file system or in this sandbox. If it lives, writes may be lost: give each machine a directory of its own.';
  warn(new CacheError('ERR_CACHE_LOCKED', message));
}

/** macOS and Windows lock a file, which Node on Linux can neither take nor test. */
function warnOfFileLock(path: string): void {
  if (!fs.existsSync(path)) return;
  const message =
    `${path} says that macOS or Windows may have this cache open too, and writes may then be lost. ` +
    'Give each system a directory of its own, or delete that file if it is left from a crash.';
  warn(new CacheError('ERR_CACHE_LOCKED', message));
}

function isMarkLive({ id, boot }: LivenessFile): boolean {
  if (isTaken(id)) return true;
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
