// Holding a directory on Linux, where Node offers no file lock:
//
// 1. Check for the liveness socket of a live opener. If there is one, give up.
// 2. Announce a liveness socket of our own.
// 3. Check again. If no other is live, the directory is ours; else withdraw, pause and start over.
//
// Never two owners: of two that announce, the later one's second check finds the earlier.
// Never none: a contender gives up only while it has no socket of its own, and only in favour of
// one that will either win or check again.
//
// Before it announces, a contender takes an abstract name that stands for the log. That keeps out
// rivals in its own network namespace even while the socket's file is deleted.

import type { Server } from 'node:net';
import { fs } from '../../runtime/built-ins.ts';
import { distinctBits } from '../../runtime/random.ts';
import { pause } from '../../runtime/real-time.ts';
import { runNow, type Task, waitFor } from '../../runtime/task.ts';
import { livenessFiles, LivenessSocket, standingOf } from './liveness.ts';
import { type Hold, inUseElsewhere, type Site } from './site.ts';
import { sweepSocketMembers } from './socket-membership.ts';
import { hasAbstractNames, nameOf, tryListenAbstract } from './sockets.ts';

/** Racers that collide pause for a random time below a bound that grows by this much each time. */
const PAUSE_STEP_MS = 8;

/** One or two attempts settle a race; the bound only rules out looping for ever. */
const MAX_ATTEMPTS = 32;

/** A dying owner's sockets close one after the other, so its name may be taken a moment longer. */
const NAME_PAUSES_MS = [1, 4, 15];

/** Holds `site`, unless somebody else does. */
export function* holdWithSocket(site: Site): Task<Hold | undefined> {
  const hold = new SocketHold(site);
  let isHeld = false;
  try {
    isHeld = (yield* hold.takeName()) && (yield* hold.announce());
    if (!isHeld && hold.hasMetRemote) throw inUseElsewhere(site.directory);
    return isHeld ? hold : undefined;
  } finally {
    if (!isHeld) hold.release();
  }
}

class SocketHold implements Hold {
  /** Whether the last rival that it met was a remote one. */
  hasMetRemote = false;

  declare private readonly site: Site;
  private liveness: LivenessSocket | undefined;
  private freeName: (() => void) | undefined;

  constructor(site: Site) {
    this.site = site;
  }

  isInPlace(): boolean {
    return this.liveness?.isInPlace === true;
  }

  /** Returns false if the name, or a liveness socket, shows an owner. */
  *takeName(): Task<boolean> {
    for (const pauseMs of NAME_PAUSES_MS) {
      if (this.tryName() || !hasAbstractNames()) return true;
      if (yield* this.hasRival()) return false;
      yield* waitFor(pause(pauseMs));
    }
    // The owner of a directory that has been emptied keeps the name, but will never write again.
    return this.tryName() || !fs.existsSync(this.site.logPath);
  }

  restore(): boolean {
    return runNow(this.announce());
  }

  /** Announces a new liveness socket in place of any old one. Returns false if a rival has one. */
  *announce(): Task<boolean> {
    const { directory, stem } = this.site;
    this.liveness?.withdraw();
    for (let attempt = 1; attempt <= MAX_ATTEMPTS; attempt++) {
      if (yield* this.hasRival()) return false;
      const liveness = (this.liveness = new LivenessSocket(directory));
      const isAlone = liveness.announce(stem) && !(yield* this.hasRival());
      if (isAlone && sweepSocketMembers(this.site)) return true;
      liveness.withdraw();
      if (isAlone && attempt > NAME_PAUSES_MS.length) return false;
      yield* waitFor(pause(distinctBits() % (attempt * PAUSE_STEP_MS)));
    }
    return false;
  }

  release(): void {
    this.liveness?.withdraw();
    this.freeName?.();
  }

  private *hasRival(): Task<boolean> {
    const { directory, stem } = this.site;
    for (const file of livenessFiles(directory, stem)) {
      const standing = file.id === this.liveness?.id ? 'dead' : yield* standingOf(directory, file);
      this.hasMetRemote = standing === 'remote';
      if (standing !== 'dead') return true;
    }
    return false;
  }

  private tryName(): boolean {
    const { directory } = this.site;
    const name = nameOf(this.site);
    // Kept open, or a directory made in this one's place could get its number, and so its name.
    const descriptor = fs.openSync(directory, 'r');
    let server: Server | undefined;
    const free = (): void => {
      server?.close();
      fs.closeSync(descriptor);
    };
    try {
      server = tryListenAbstract(name);
    } finally {
      if (server === undefined) free();
      else this.freeName = free;
    }
    return server !== undefined;
  }
}
