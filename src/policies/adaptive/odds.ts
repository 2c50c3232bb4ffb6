// How many hits a key can be expected to earn for the time that it takes up room.
//
// The evidence is two numbers for each class and age: the reuses seen there, and the exposure,
// which is the time that keys have spent there. Their ratio is the hazard, the chance of reuse per
// request. Most cells have seen little, so each leans on a broader estimate:
//
//   1. all keys of that age, which lean on the guess that the hazard is 1 / (2 * age);
//   2. the keys of that level and age;
//   3. times how much likelier keys are to return at that distance from their last gap;
//   4. the cell itself.
//
// The worth of a key is then its hits per unit of time, if it is kept for as long as is best.

import { FLOAT_MASK, FloatColumn, INT_MASK, IntColumn } from '../../slots/column.ts';
import type { Image } from '../../slots/image.ts';
import { BUCKETS, CLASSES, classOf, EDGES, gapOf, LEVELS } from './history.ts';
import type { Fields } from './saved.ts';
import { OCTAVE, scoreOf } from './score.ts';

/**
 * A broader estimate counts for this many reuses, the count at which noise is down to a quarter.
 */
const PRIOR_REUSES = 16;

/** The factor of step 3 is shared by all classes, so it is trusted sooner. */
const PRIOR_ECHOES = 4;

/** Keeps the chance of reuse within one bucket, `x / (1 + x / 2)`, well short of certain. */
const MAX_INTENSITY = 1.5;

/**
 * Evidence that has faded to this is dropped, so that what no longer occurs takes no room or time.
 */
const NEGLIGIBLE = 0.01;

/** Lifts every worth above 0, which is left to mean that a class has no estimate. */
const LIFT = 256 * OCTAVE;

/** The evidence of a class: a count of reuses and an exposure for each bucket. */
const CLASS_NUMBERS = 2 * BUCKETS;

// Working space for `estimate`, which leaves nothing in it that matters.
const byLevel = new Float64Array(LEVELS * CLASS_NUMBERS);
const levelHazards = new Float64Array(LEVELS * BUCKETS);
const echoes = new Float64Array(2 * CLASS_NUMBERS);
const hazards = new Float64Array(BUCKETS);
const spanHits = new Float64Array(BUCKETS);
const spanTimes = new Float64Array(BUCKETS);
const spanSurvivals = new Float64Array(BUCKETS);

/** The evidence on reuse, and what was last estimated from it. */
export class Odds {
  declare private readonly evidence: FloatColumn;
  /** A score for each class and bucket. The classes without a gap stand for their whole level. */
  declare private readonly _worth: IntColumn;
  /** The oldest bucket that has an estimate. */
  private last = 0;

  constructor(saved?: Fields) {
    this.evidence = saved?.floats('evidence') ?? new FloatColumn();
    this._worth = saved?.ints('worth') ?? new IntColumn();
    this.last = saved?.integer('last', BUCKETS - 1) ?? 0;
  }

  image(): Image {
    return { evidence: this.evidence, worth: this._worth, last: this.last };
  }

  /** Notes that `count` keys were asked for at an age in `bucket`. */
  reuse(history: number, bucket: number, count: number): void {
    const at = classOf(history) * CLASS_NUMBERS + 2 * bucket;
    this.evidence.writable(at)[at & FLOAT_MASK] += count;
  }

  /** Notes that keys have spent `time` at an age in `bucket`. */
  expose(history: number, bucket: number, time: number): void {
    const at = classOf(history) * CLASS_NUMBERS + 2 * bucket + 1;
    this.evidence.writable(at)[at & FLOAT_MASK] += time;
  }

  /** The score of the hits that a key is expected to earn per request. */
  worth(history: number, bucket: number): number {
    const keyClass = classOf(history);
    const known = Math.min(bucket, this.last);
    const worth =
      this._worth.get(keyClass * BUCKETS + known) ||
      this._worth.get((keyClass % LEVELS) * BUCKETS + known);
    // Beyond all evidence, it falls in proportion to age.
    return worth - (bucket - known) * (OCTAVE / 2);
  }

  /**
   * Multiplies the evidence by `fade` and estimates afresh, with the buckets up to `first` as one.
   */
  estimate(first: number, fade: number): void {
    const classes = this.gather(first, fade);
    const last = this.last;
    estimateLevels(first, last);
    this.estimateEchoes(classes, first);
    for (let level = 1; level < LEVELS; level++) {
      for (let b = first; b <= last; b++) hazards[b] = levelHazards[level * BUCKETS + b];
      this.appraise(level, first);
    }
    for (const keyClass of classes) {
      const chunk = this.evidence.readable(keyClass * CLASS_NUMBERS);
      const row = (keyClass * CLASS_NUMBERS) & FLOAT_MASK;
      for (let b = first; b <= last; b++) {
        const echo = keyClass === 0 ? 1 : echoes[echoOf(keyClass, b)];
        const prior = levelHazards[(keyClass % LEVELS) * BUCKETS + b] * echo;
        hazards[b] = lean(chunk[row + 2 * b], chunk[row + 2 * b + 1], prior);
      }
      this.appraise(keyClass, first);
    }
  }

  /** Fades and pools the evidence, sums it by level, and returns the classes that have any. */
  private gather(first: number, fade: number): number[] {
    const classes = [];
    let oldest = first;
    byLevel.fill(0);
    for (let keyClass = 0; keyClass < CLASSES; keyClass++) {
      const start = keyClass * CLASS_NUMBERS;
      const row = start & FLOAT_MASK;
      let end = start < this.evidence.length ? CLASS_NUMBERS : 0;
      let chunk = this.evidence.readable(start);
      while (end > 0 && chunk[row + end - 1] === 0) end--;
      if (end === 0 && keyClass > 0) {
        this.withdraw(keyClass);
        continue;
      }
      chunk = this.evidence.writable(start);
      for (let i = 0; i < 2 * first; i++) {
        chunk[row + 2 * first + (i & 1)] += chunk[row + i];
        chunk[row + i] = 0;
      }
      const sums = (keyClass % LEVELS) * CLASS_NUMBERS;
      for (let i = 2 * first; i < Math.max(end, 2 * first + 2); i++) {
        const faded = chunk[row + i] * fade;
        chunk[row + i] = faded > NEGLIGIBLE ? faded : 0;
        byLevel[sums + i] += chunk[row + i];
      }
      oldest = Math.max(oldest, (end - 1) >> 1);
      classes.push(keyClass);
    }
    // An octave past the oldest key, so that even that one has a future to be judged by.
    this.last = Math.min(oldest + 2, BUCKETS - 1);
    return classes;
  }

  private withdraw(keyClass: number): void {
    const start = keyClass * BUCKETS;
    if (keyClass < LEVELS || this._worth.get(start + 2) === 0) return;
    this._worth.writable(start).fill(0, start & INT_MASK, (start & INT_MASK) + BUCKETS);
  }

  /** Step 3: the reuses at each distance from the last gap, over those that the levels predict. */
  private estimateEchoes(classes: readonly number[], first: number): void {
    echoes.fill(PRIOR_ECHOES);
    for (const keyClass of classes) {
      if (keyClass === 0) continue;
      const chunk = this.evidence.readable(keyClass * CLASS_NUMBERS);
      const row = (keyClass * CLASS_NUMBERS) & FLOAT_MASK;
      const level = (keyClass % LEVELS) * BUCKETS;
      for (let b = first; b <= this.last; b++) {
        const echo = echoOf(keyClass, b);
        echoes[echo] += chunk[row + 2 * b];
        echoes[echo + 1] += chunk[row + 2 * b + 1] * levelHazards[level + b];
      }
    }
    for (let echo = 0; echo < echoes.length; echo += 2) echoes[echo] /= echoes[echo + 1];
  }

  /**
   * Turns `hazards` into the worth of a class. Going from old to young, a bucket is joined with the
   * spans after it for as long as they pay better, since a key would be kept through those too.
   */
  private appraise(keyClass: number, first: number): void {
    const chunk = this._worth.writable(keyClass * BUCKETS);
    const row = (keyClass * BUCKETS) & INT_MASK;
    let spans = 0;
    let rate = 0;
    let nextRate = 0;
    for (let b = this.last; b >= first; b--) {
      const width = EDGES[b + 1] - (b > first ? EDGES[b] : 0);
      const intensity = Math.min(hazards[b] * width, MAX_INTENSITY);
      let time = width / (1 + intensity / 2);
      let hits = intensity / (1 + intensity / 2);
      let survival = 1 - hits;
      while (spans > 0 && spanHits[spans - 1] * time > hits * spanTimes[spans - 1]) {
        spans--;
        hits += survival * spanHits[spans];
        time += survival * spanTimes[spans];
        survival *= spanSurvivals[spans];
      }
      spanHits[spans] = hits;
      spanTimes[spans] = time;
      spanSurvivals[spans++] = survival;
      nextRate = rate;
      rate = hits / time;
      chunk[row + b] = LIFT + scoreOf(rate);
    }
    // The pooled buckets lead up to the next one, so that they still have an order among them.
    for (let b = 2; b <= first; b++) {
      chunk[row + b] = LIFT + scoreOf(rate + ((nextRate - rate) * EDGES[b]) / EDGES[first + 1]);
    }
  }
}

/** Steps 1 and 2. */
function estimateLevels(first: number, last: number): void {
  for (let b = first; b <= last; b++) {
    let reuses = 1;
    let exposure = (b > first ? EDGES[b] : 0) + EDGES[b + 1];
    for (let at = 2 * b; at < byLevel.length; at += CLASS_NUMBERS) {
      reuses += byLevel[at];
      exposure += byLevel[at + 1];
    }
    for (let level = 0; level < LEVELS; level++) {
      const at = level * CLASS_NUMBERS + 2 * b;
      levelHazards[level * BUCKETS + b] = lean(byLevel[at], byLevel[at + 1], reuses / exposure);
    }
  }
}

/** The hazard that the evidence shows, drawn towards `prior` as far as it is thin. */
function lean(reuses: number, exposure: number, prior: number): number {
  return ((reuses + PRIOR_REUSES) * prior) / (exposure * prior + PRIOR_REUSES);
}

/** Where `echoes` has the distance from the gap of a class to `bucket`. */
function echoOf(keyClass: number, bucket: number): number {
  return 2 * (BUCKETS + bucket - 2 * gapOf(keyClass));
}
