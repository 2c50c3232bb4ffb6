import type { Appender } from '../../aof/writing/appender.ts';
import type { Limits } from '../../contract/limits.ts';

/** Beyond this many hits, the pages that they change are no dearer to save than they to replay. */
const MAX_HITS = 4096;

/**
 * What the log has yet to hear, so that a built-in policy can be replayed exactly from the last
 * checkpoint. A short run thus logs its few hits, and a long one leaves a checkpoint when it closes.
 */
export class Journal {
  /** Whether `writeTo` has anything to write. */
  isPending = false;

  #state: 'exact' | 'inexact' | 'known to be inexact' = 'exact';
  #hits: number[] = [];
  #hitsLeft = MAX_HITS;
  #limits: Limits | undefined;

  /** Whether a replay would leave the policy in another state than it has. */
  get isInexact(): boolean {
    return this.#state !== 'exact';
  }

  noteHits(slots: ArrayLike<number>, count: number): void {
    if (this.#state !== 'exact') return;
    if ((this.#hitsLeft -= count) < 0) return this.giveUp();
    for (let i = 0; i < count; i++) this.#hits.push(slots[i]);
    this.isPending = true;
  }

  /** Hits that came before belong under the old limits, so they must have been written. */
  noteLimits(limits: Limits): void {
    if (this.#hits.length > 0) this.giveUp();
    this.#limits = limits;
    this.isPending = true;
  }

  /** The policy has changed in a way that the log cannot follow. `isKnown` if the log says so. */
  giveUp(isKnown = false): void {
    if (this.#state === 'exact' || isKnown)
      this.#state = isKnown ? 'known to be inexact' : 'inexact';
    this.#hits = [];
    this.isPending = this.#state === 'inexact' || this.#limits !== undefined;
  }

  /** A checkpoint has all that came before. */
  startAfresh(): void {
    this.#state = 'exact';
    this.#hits = [];
    this.#hitsLeft = MAX_HITS;
    this.#limits = undefined;
    this.isPending = false;
  }

  writeTo(log: Appender): void {
    if (log.isFailing) return this.giveUp();
    if (this.#limits !== undefined) log.limits(this.#limits);
    for (const slot of this.#hits) log.hit(slot, NaN);
    if (this.#state === 'inexact') log.unlogged();
    if (this.#state === 'inexact') this.#state = 'known to be inexact';
    this.#hits = [];
    this.#limits = undefined;
    this.isPending = false;
  }
}
