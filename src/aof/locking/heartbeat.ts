// A socket shows life only to its own kernel, and through its own mount. On a network or FUSE file system,
// or in a sandbox that has a kernel of its own, an opener therefore also keeps changing a small file.
// That cannot tell a dead opener from a stopped one, so it decides only what no socket can.

import { crc32, fs, join } from '../../runtime/built-ins.ts';
import { succeeds } from '../../runtime/calls.ts';
import { pause, realClearTimeout, realSetTimeout, uptimeMs } from '../../runtime/real-time.ts';
import { type Task, waitFor } from '../../runtime/task.ts';
import { accessWithin, grant } from '../platform/access.ts';
import { discardFile, identityOf, NO_FOLLOW } from '../platform/paths.ts';
import { hostIds } from './host.ts';

const BEAT_MS = 250;

/** An opener whose file has not changed for this long is presumed dead. */
export const SILENCE_MS = 3000;

const WATCH_MS = 25;

/** Those of this thread, which must go on while it blocks to watch another. */
const beating = new Set<Heartbeat>();

/** What another opener's heartbeat file held at one time. */
export interface Sighting {
  readonly name: string;
  readonly text: string | undefined;
  readonly atMs: number;
}

/** This opener's own heartbeat file. It holds the opener's mount, and a count. */
export class Heartbeat {
  declare private readonly path: string;
  declare private readonly mount: string;
  private count = 0;
  private beatAt = -Infinity;
  private timer: NodeJS.Timeout | undefined;

  constructor(directory: string, name: string) {
    this.path = join(directory, name);
    this.mount = mountOf(directory);
    fs.writeFileSync(this.path, '', { flag: 'wx', mode: 0o600 });
    succeeds(() => grant(this.path, accessWithin(directory)));
    beating.add(this);
    this.keepBeating();
  }

  /** Beats if that is due, as a busy writer must without timers. Returns whether the file is there. */
  beat(): boolean {
    if (uptimeMs() - this.beatAt < BEAT_MS) return fs.existsSync(this.path);
    this.beatAt = uptimeMs();
    // Opened each time, since NFS shows other machines a change only once the file is closed.
    const flag = fs.constants.O_WRONLY | NO_FOLLOW;
    succeeds(() => fs.writeFileSync(this.path, `${this.mount} ${++this.count}`, { flag } as never));
    return fs.existsSync(this.path);
  }

  stop(): void {
    realClearTimeout(this.timer);
    beating.delete(this);
    discardFile(this.path);
  }

  private keepBeating(): void {
    this.beat();
    this.timer = realSetTimeout(() => this.keepBeating(), BEAT_MS + 1).unref();
  }
}

/** Reads the heartbeat file `name`. */
export function sight(directory: string, name: string): Sighting {
  const flag = fs.constants.O_RDONLY | fs.constants.O_NONBLOCK | NO_FOLLOW;
  let text: string | undefined;
  succeeds(
    () =>
      (text = fs.readFileSync(join(directory, name), {
        flag,
        encoding: 'latin1',
      } as never) as never),
  );
  return { name, text, atMs: uptimeMs() };
}

/** Waits until the file that was sighted changes or goes, or has been silent for too long. */
export function* watch(
  directory: string,
  { name, text, atMs }: Sighting,
): Task<'beats' | 'gone' | 'silent'> {
  for (;;) {
    if (!fs.existsSync(join(directory, name))) return 'gone';
    if (sight(directory, name).text !== text) return 'beats';
    if (uptimeMs() - atMs >= SILENCE_MS) return 'silent';
    for (const heartbeat of beating) heartbeat.beat();
    yield* waitFor(pause(WATCH_MS));
  }
}

/** Whether the opener that was sighted has `directory` through this kernel and this mount, and so sees each write at once. */
export function isOnThisMount(directory: string, { text }: Sighting): boolean {
  return hostIds() !== undefined && text?.split(' ')[0] === mountOf(directory);
}

function mountOf(directory: string): string {
  return `${hostIds()?.boot ?? 'unknown'}-${crc32(identityOf(directory))}`;
}
