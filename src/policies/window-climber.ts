// Hill climbing (Einziger, Eytan, Friedman and Manes, "Adaptive Software Cache Management",
// Middleware 2018), with the step sizes that Caffeine uses.
//
// After each sample of requests the window takes a step: onwards if the hit ratio held, and back if
// it fell. Steps shrink so that the window settles, until a jump in the ratio shows a new workload.

import { expectState, type Image, type SavedFields } from '../slots/image.ts';

/** The paper's fixed window, which suits most workloads. */
const MIN_SHARE = 0.01;

/** Leaves a main area whose hits can show that frequency has begun to matter again. */
const MAX_SHARE = 0.8;

/** Large enough for its effect to show through the noise of one sample. */
const FULL_STEP = 0.0625;

/** Slow enough for the window to cross its whole range before it settles. */
const STEP_DECAY = 0.98;

/** A change in the hit ratio that one step is unlikely to have caused. */
const NEW_WORKLOAD = 0.05;

/** Requests in a sample, per entry: time for the contents to follow the last step. */
const REQUESTS_PER_ENTRY = 10;

/** Finds the share of a W-TinyLFU cache that its window should have. */
export class WindowClimber {
  /** The window's share of the cache. */
  share = MIN_SHARE;

  #step = FULL_STEP;
  #lastRatio = 0;
  #requests = 0;
  #hits = 0;

  /** A climber from what `save` returned. */
  static load(saved: SavedFields): WindowClimber {
    const climber = new WindowClimber();
    climber.share = saved.number('share');
    climber.#step = saved.number('step');
    climber.#lastRatio = saved.number('lastRatio');
    climber.#requests = saved.integer('requests');
    climber.#hits = saved.integer('hits', climber.#requests);
    expectState(climber.share >= MIN_SHARE && climber.share <= MAX_SHARE);
    expectState(Math.abs(climber.#step) <= FULL_STEP);
    return climber;
  }

  /** Counts a request to a cache of `entries`. */
  record(isHit: boolean, entries: number): void {
    if (isHit) this.#hits++;
    if (++this.#requests >= entries * REQUESTS_PER_ENTRY) this.#climb();
  }

  /** A copy of the state, for a snapshot or a checkpoint. */
  save(): Image {
    return {
      share: this.share,
      step: this.#step,
      lastRatio: this.#lastRatio,
      requests: this.#requests,
      hits: this.#hits,
    };
  }

  #climb(): void {
    const ratio = this.#hits / this.#requests;
    const change = ratio - this.#lastRatio;
    const step = change < 0 ? -this.#step : this.#step;
    this.share = Math.min(Math.max(this.share + step, MIN_SHARE), MAX_SHARE);
    const isNewWorkload = Math.abs(change) >= NEW_WORKLOAD;
    this.#step = isNewWorkload ? (step < 0 ? -FULL_STEP : FULL_STEP) : step * STEP_DECAY;
    this.#lastRatio = ratio;
    this.#requests = this.#hits = 0;
  }
}
