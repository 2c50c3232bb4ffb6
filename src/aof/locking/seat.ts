// Sharing a directory. Each opener takes a seat, which keeps out exclusive openers and shows that it
// lives. Whoever wants to write takes the turn, which one opener has at a time.

import { CacheError, ioError } from '../../contract/errors.ts';
import type { Task } from '../../runtime/task.ts';
import { assertLinksFair, succeeds } from '../platform/paths.ts';
import { fileSeat } from './file-seat.ts';
import { hasFileLocks, sitesOf } from './lock.ts';
import { socketSeat } from './socket-seat.ts';

/** One opener's place among those that share a directory. */
export interface Seat {
  /** Never used again. */
  readonly id: string;
  /** Whether others can still see it. People delete what looks stale. */
  isInPlace(): boolean;
  /** Takes the turn, if nobody has it or its holder is plainly dead. */
  tryTurn(): boolean;
  /** Whether it has the turn, and nobody has deleted that meanwhile. */
  hasTurn(): boolean;
  /** Frees the turn if it has it. Never throws. */
  endTurn(): void;
  /** Frees the turn if its holder is dead. Finding out may take a tenth of a second. */
  oustDead(): Task;
  /** The ids of the other openers, live or dead. */
  others(): string[];
  /** Whether the opener `id` lives. What a dead one has left is swept away. */
  isLive(id: string): Task<boolean>;
  /** Sweeps away the openers that can be told at once to be dead. Returns whether there were any. */
  sweepDead(): boolean;
  /** Puts up a few lines for the others to read. */
  show(card: string): void;
  /** What the opener `id` has put up. */
  cardOf(id: string): string;
  /** Gives up the seat and the turn. Idempotent, and never throws. */
  leave(): void;
}

/** Takes a seat in `directory`. Fails with `ERR_CACHE_LOCKED` if an exclusive opener has it. */
export function* takeSeat(directory: string, logPath: string): Task<Seat> {
  const seats: Seat[] = [];
  const leave = (): void => {
    for (const seat of seats.splice(0)) succeeds(() => seat.leave());
  };
  try {
    const sites = sitesOf(directory, logPath);
    assertLinksFair(sites[0].logPath);
    for (const site of sites) {
      const seat = yield* (hasFileLocks() ? fileSeat : socketSeat)(site);
      if (seat === undefined) throw heldAlone(directory);
      seats.push(seat);
    }
  } catch (error) {
    leave();
    throw ioError(`lock ${directory}, which must be writable and on a local file system`, error);
  }
  // Turns are taken where the log lies, since other links may lead there.
  const isInPlace = (): boolean => seats.length > 0 && seats.every((seat) => seat.isInPlace());
  return { ...seats[seats.length - 1], isInPlace, leave };
}

function heldAlone(directory: string): CacheError {
  return new CacheError(
    'ERR_CACHE_LOCKED',
    `${directory} is in use by a cache that does not share it, in this process or another. ` +
      'Close that cache first, or give every opener shared: true.',
  );
}
