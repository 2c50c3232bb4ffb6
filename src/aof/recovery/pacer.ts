import { waitFor, type Task } from '../../runtime/task.ts';
import type { Timers } from '../platform/system.ts';

/** A few milliseconds of replay. */
const BYTES_PER_TURN = 2 * 1024 * 1024;

/** Resolves once the event loop has gone round. */
export function nextTurn(timers: Timers): Promise<void> {
  return new Promise((resolve) => timers.nextTurn(resolve));
}

/** Lets the event loop turn, if the task is one that runs beside it. */
export function yieldTurn(timers: Timers): Task {
  return waitFor({ now: () => undefined, later: () => nextTurn(timers) });
}

/** Lets the event loop turn now and then during a pass over a long log. */
export class Pacer {
  declare private readonly timers: Timers;
  declare private pauseAt: number;

  constructor(timers: Timers, start: number) {
    this.timers = timers;
    this.pauseAt = start + BYTES_PER_TURN;
  }

  /** Whether the pass, having reached `position`, should `pause`. */
  isDue(position: number): boolean {
    if (position < this.pauseAt) return false;
    this.pauseAt = position + BYTES_PER_TURN;
    return true;
  }

  pause(): Task {
    return yieldTurn(this.timers);
  }
}
