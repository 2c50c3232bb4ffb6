import { startTimer } from '../../runtime/timer.ts';

/** A timer that is less late than this is only waiting for the event loop. */
const LATE_MS = 50;

/** What an {@link Alarm} wakes. */
export interface Sleeper {
  wake(): void;
}

/** One timer, which keeps neither the process nor its sleeper alive. */
export class Alarm {
  declare private readonly sleeper: WeakRef<Sleeper>;
  private dueAt = Infinity;
  private setWith: unknown;
  private cancel: (() => void) | undefined;

  constructor(sleeper: Sleeper) {
    this.sleeper = new WeakRef(sleeper);
  }

  /**
   * Makes sure that the alarm goes off by `deadline`, or never if that is `Infinity`. An alarm that
   * is set too early stays: waking once for nothing is cheaper than a new timer for every write.
   */
  setBy(deadline: number, clock: () => number): void {
    // A timer that was set before fake timers came or went may never fire.
    if (deadline !== Infinity && deadline >= this.dueAt && this.setWith === setTimeout) return;
    const cancel = deadline === Infinity ? undefined : this.start(deadline - clock());
    this.cancel?.();
    this.cancel = cancel;
    this.setWith = setTimeout;
    this.dueAt = deadline;
  }

  /** Has the alarm go off at `deadline`, even if it was set earlier. */
  postpone(deadline: number, clock: () => number): void {
    this.dueAt = Infinity;
    this.setBy(deadline, clock);
    // So that it is not set again for the entries that are due.
    this.dueAt = -Infinity;
  }

  /** A timer counts real time, so it is late once the clock has jumped ahead. `setBy` replaces it. */
  checkAgainst(now: number): void {
    if (now > this.dueAt + LATE_MS) this.dueAt = Infinity;
  }

  /** A method of its own, so that the timer's closure cannot reach the user's clock. */
  private start(delayMs: number): () => void {
    return startTimer(delayMs, () => {
      this.dueAt = Infinity;
      this.sleeper.deref()?.wake();
    });
  }
}
