import { deferred, type Deferred } from '../../runtime/deferred.ts';
import type { Timers } from '../platform/system.ts';

/** Runs one sync at a time, and lets everyone who asks meanwhile share the next. */
export class GroupCommit {
  declare private readonly sync: () => Promise<void>;
  declare private readonly timers: Timers;
  private waiting: Deferred | undefined;
  private running: Promise<void> | undefined;

  constructor(sync: () => Promise<void>, timers: Timers) {
    this.sync = sync;
    this.timers = timers;
  }

  /** Settles as the first sync does that starts after this call. */
  request(): Promise<void> {
    if (this.waiting === undefined) {
      // First, so that a throw leaves nobody waiting for a sync that was never arranged.
      this.timers.afterTurn(() => void this.start());
      this.waiting = deferred();
    }
    return this.waiting.promise;
  }

  /** Resolves once the sync that is running, if any, has ended. */
  async idle(): Promise<void> {
    await this.running;
  }

  /** Waits for the end of the turn, so that callers woken by one sync all join the next. */
  private startSoon(): void {
    if (this.waiting !== undefined) this.timers.afterTurn(() => void this.start());
  }

  private async start(): Promise<void> {
    const group = this.waiting;
    if (group === undefined || this.running !== undefined) return;
    this.waiting = undefined;
    await (this.running = this.sync().then(group.resolve, group.reject));
    this.running = undefined;
    this.startSoon();
  }
}
