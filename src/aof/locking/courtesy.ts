// An opener that writes without a break has the turn again before a waiter has woken. So one that has
// waited long pleads, and the others stand back: briefly, since it may have been stopped or given up.

import { PLEA, type Board } from './board.ts';

/** Handing over costs both a sleep, so a busy writer gets this long at a stretch. */
const PATIENCE_MS = 5;

/** Longer than a waiter sleeps. */
const DEFERENCE_MS = 3;

/** Tries that lie further apart are those of background work, for which nobody waits. */
const SAME_WAIT_MS = 20;

/** One opener's part in keeping turns fair. Each call is given a board that has just been read. */
export class Courtesy {
  #waitingSince = 0;
  #triedAt = -Infinity;
  #hasPleaded = false;
  #deferringSince: number | undefined;

  /** Another opener has the turn. */
  wait(board: Board, now: number): void {
    if (now - this.#triedAt > SAME_WAIT_MS) this.#waitingSince = now;
    this.#triedAt = now;
    this.#deferringSince = undefined;
    if (now - this.#waitingSince < PATIENCE_MS) return;
    this.#hasPleaded = true;
    // Each time, since it may have been cleared.
    board.set(PLEA);
  }

  /** Whether to leave a turn that is free to another opener. */
  defers(board: Board, now: number): boolean {
    if (this.#hasPleaded || !board.shows(PLEA)) return false;
    if (now - (this.#deferringSince ??= now) < DEFERENCE_MS) return true;
    for (const id of board.showing(PLEA)) board.clear(PLEA, id);
    return false;
  }

  /** This opener has got the turn. */
  enter(board: Board): void {
    if (this.#hasPleaded) board.clear(PLEA);
    this.#hasPleaded = false;
    this.#triedAt = -Infinity;
    this.#deferringSince = undefined;
  }
}
