// A seat on Linux is a beacon, as an exclusive opener has, and a card that says that it shares.
// Each kind of opener raises its beacon before it looks for the other kind, so they never both stay.
// One of the shared openers also holds an abstract name, which stays if all their files are deleted.

import fs from 'node:fs';
import { distinctBits } from '../../runtime/random.ts';
import { pause, uptimeMs } from '../../runtime/real-time.ts';
import { runNow, waitFor, type Task } from '../../runtime/task.ts';
import { discardFile } from '../platform/paths.ts';
import { Beacon, isLive, isPlainlyDead, isPlainlyHere, sightings } from './beacon.ts';
import { Card, cardHolders, cardPath, readCard } from './card.ts';
import type { Site } from './lock.ts';
import type { Seat } from './seat.ts';
import { isLogNamed, nameOf } from './socket-hold.ts';
import { hasAbstractNames, isTaken, tryListenAbstract } from './sockets.ts';
import { sweepBoard, sweepDraftBoard, TurnLock } from './turn-lock.ts';

/** An exclusive opener that is only trying its luck, or is dying, is gone after a few looks. */
const MAX_REFUSALS = 4;

/** Openers that come together may sweep each other's files, or hold a name that they are only testing. */
const MAX_ATTEMPTS = 32;
const PAUSE_STEP_MS = 4;

/** How often an opener that finds the turn taken looks at who has it. */
const LOOK_MS = 5;

/** How often an opener tries for the name, in case its holder has gone. */
const NAME_RETRY_MS = 200;

/** Takes a seat at `site`, unless an exclusive opener is there. */
export function* socketSeat(site: Site): Task<Seat | undefined> {
  for (
    let attempt = 1, refusals = 0;
    attempt <= MAX_ATTEMPTS && refusals < MAX_REFUSALS;
    attempt++
  ) {
    const beacon = new Beacon();
    let card: Card | undefined;
    let seat: Seat | undefined;
    try {
      card = new Card(site, beacon.id);
      if (beacon.raise(site.directory, site.stem) && card.isInPlace) {
        if (yield* hasExclusiveBeacon(site, beacon.id)) refusals++;
        else if (!isLogNamed(site)) return (seat = seatOf(site, beacon, card));
      }
    } finally {
      if (seat === undefined) beacon.lower();
      if (seat === undefined) card?.withdraw();
    }
    yield* waitFor(pause(attempt + (distinctBits() % (attempt * PAUSE_STEP_MS))));
  }
  return undefined;
}

/**
 * Removes what dead shared openers have left, for an exclusive one that has found no beacon. Returns
 * false, and removes no more, if one lives whose beacon has been deleted.
 */
export function sweepSeats(site: Site): boolean {
  if (isTaken(sharedName(site)) && hasAbstractNames() && fs.existsSync(site.logPath)) return false;
  const ids = cardHolders(site);
  if (ids.length === 0) return true;
  if (ids.some((id) => isPlainlyHere(id, site.directory))) return false;
  for (const id of ids) sweep(site, id);
  sweepBoard(site);
  return true;
}

function* hasExclusiveBeacon(site: Site, ownId: string): Task<boolean> {
  for (const sighting of sightings(site.directory, site.stem)) {
    if (sighting.id === ownId || fs.existsSync(cardPath(site, sighting.id))) continue;
    if (yield* isLive(site.directory, sighting)) return true;
  }
  return false;
}

function seatOf(site: Site, beacon: Beacon, card: Card): Seat {
  const { id } = beacon;
  const turn = new TurnLock(site, id);
  const name = sharedName(site);
  let nameServer = tryListenAbstract(name);
  let nameTriedAt = uptimeMs();
  let lookedAt = -Infinity;

  function isInPlace(): boolean {
    if (!beacon.isInPlace || !card.isInPlace) return false;
    if (uptimeMs() - nameTriedAt < NAME_RETRY_MS) return true;
    nameTriedAt = uptimeMs();
    nameServer ??= tryListenAbstract(name);
    return true;
  }

  function* lives(other: string): Task<boolean> {
    const sighting = sightings(site.directory, site.stem).find((each) => each.id === other);
    if (sighting && (yield* isLive(site.directory, sighting))) return true;
    if (isPlainlyHere(other, site.directory)) return true;
    // One that has yet to raise its beacon is left its card.
    if (!sighting && isTaken(other)) return false;
    sweep(site, other);
    turn.noteDeath();
    return false;
  }

  return {
    id,
    isInPlace,
    tryTurn() {
      if (turn.tryTake()) return true;
      // Whoever has deleted the board may have deleted the log too.
      if (turn.isMissing) return beacon.isInPlace && turn.tryMake();
      if (uptimeMs() - lookedAt < LOOK_MS) return false;
      lookedAt = uptimeMs();
      const dead = turn.rivals().filter(isPlainlyDead);
      for (const other of dead) turn.oust(other);
      return dead.length > 0 && turn.tryTake();
    },
    hasTurn: () => turn.isHeld,
    endTurn: () => turn.release(),
    *oustDead() {
      for (const other of turn.rivals()) if (!(yield* lives(other))) turn.oust(other);
    },
    others: () => cardHolders(site).filter((other) => other !== id),
    isLive: lives,
    sweepDead() {
      const dead = cardHolders(site).filter(isPlainlyDead);
      for (const other of dead) runNow(lives(other));
      return dead.length > 0;
    },
    show: (text) => card.show(text),
    cardOf: (other) => readCard(site, other),
    leave() {
      try {
        turn.leave();
      } finally {
        nameServer?.close();
        beacon.lower();
        card.withdraw();
      }
    },
  };
}

function sharedName(site: Site): string {
  return `${nameOf(site)}-shared`;
}

function sweep(site: Site, id: string): void {
  sweepDraftBoard(site, id);
  discardFile(cardPath(site, id));
}
