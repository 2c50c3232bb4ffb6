// Holding a directory on Linux, where Node offers no file lock:
//
// 1. Look for a live beacon. If there is one, give up.
// 2. Raise a beacon.
// 3. Look again. If no other is live, the directory is ours; else withdraw, pause and start over.
//
// Never two owners: of two raised beacons, the later one's second look finds the earlier.
// Never none: a contender gives up only while it has no beacon of its own, and only in favour of
// one that will either win or look again.
//
// The winner also takes an abstract name that stands for the log. That keeps out rivals in its own
// network namespace even while its beacon's file is deleted.

import fs from 'node:fs';
import { dirname } from 'node:path';
import { crc32 } from 'node:zlib';
import { distinctBits } from '../../runtime/random.ts';
import { pause } from '../../runtime/real-time.ts';
import { waitFor, type Task } from '../../runtime/task.ts';
import { Beacon, isLive, sightings } from './beacon.ts';
import type { Hold } from './lock.ts';
import { tryListenAbstract } from './sockets.ts';

/** Racers that collide pause for a random time below a bound that grows by this much each time. */
const PAUSE_STEP_MS = 8;

/** One or two attempts settle a race; the bound only rules out looping for ever. */
const MAX_ATTEMPTS = 32;

/** A dying owner's sockets close one after the other, so its name may be taken a moment longer. */
const MAX_ATTEMPTS_ON_NAME = 3;

/** Holds `directory`, whose log is at `logPath`, unless somebody else does. */
export function* holdWithSocket(directory: string, logPath: string): Task<Hold | undefined> {
  for (let attempt = 1, nameRefusals = 0; attempt <= MAX_ATTEMPTS; attempt++) {
    if (yield* hasRival(directory)) return undefined;
    const beacon = new Beacon();
    let hold: Hold | undefined;
    try {
      if (beacon.raise(directory) && !(yield* hasRival(directory, beacon.id))) {
        hold = takeName(beacon, logPath);
        if (hold !== undefined || ++nameRefusals === MAX_ATTEMPTS_ON_NAME) return hold;
      }
    } finally {
      if (hold === undefined) beacon.lower();
    }
    yield* waitFor(pause(distinctBits() % (attempt * PAUSE_STEP_MS)));
  }
  return undefined;
}

function* hasRival(directory: string, ownId?: string): Task<boolean> {
  for (const sighting of sightings(directory)) {
    if (sighting.id !== ownId && (yield* isLive(directory, sighting))) return true;
  }
  return false;
}

function takeName(beacon: Beacon, logPath: string): Hold | undefined {
  const isInPlace = (): boolean => beacon.isInPlace;
  if (!beacon.hasTwin) return { isInPlace, release: () => beacon.lower() };
  // Kept open, or a directory made in this one's place could get its number, and so its name.
  const descriptor = fs.openSync(dirname(logPath), 'r');
  const { dev, ino } = fs.fstatSync(descriptor, { bigint: true });
  const server = tryListenAbstract(`${dev}-${ino}-${crc32(logPath)}`);
  if (server === undefined) return void fs.closeSync(descriptor);
  return {
    isInPlace,
    release() {
      server.close();
      beacon.lower();
      fs.closeSync(descriptor);
    },
  };
}
