// The hit density of a key: the hits that it can be expected to earn for each request that it stays.
//
// The evidence is two numbers for each class and age: the reuses seen there, and the exposure, which is
// the time that keys have spent there. Their ratio is the hazard, the chance of reuse per request. Most
// cells have seen little, so each is shrunk towards the keys of its level and age. Those are shrunk
// towards all keys of that age, and those towards the guess that the hazard is 1 / (2 * age).

import { FLOAT_MASK, FloatColumn, INT_MASK, IntColumn } from '../../slots/column.ts';
import type { Image } from '../../slots/image.ts';
import { BUCKETS, CLASSES, classOf, EDGES, LEVELS } from './history.ts';
import type { Fields } from './saved.ts';
import { OCTAVE, scoreOf } from './score.ts';

/** A broader estimate counts for this many reuses, the count at which noise is down to a quarter. */
const PRIOR_REUSES = 16;

/** Evidence that has faded to this is dropped, so that what no longer occurs takes no room or time. */
const NEGLIGIBLE = 0.01;

/** Lifts every score above 0, which is left to mean that a class has no estimate. */
export const LIFT = 256 * OCTAVE;

/** The evidence of a class: a count of reuses and an exposure for each bucket. */
const CLASS_NUMBERS = 2 * BUCKETS;

// Working space for `estimate`, which leaves nothing in it that matters.
const byLevel = new Float64Array(LEVELS * CLASS_NUMBERS);
const levelHazards = new Float64Array(LEVELS * BUCKETS);
const hazards = new Float64Array(BUCKETS);
const spanHits = new Float64Array(BUCKETS);
const spanTimes = new Float64Array(BUCKETS);
const spanSurvivals = new Float64Array(BUCKETS);

/** The evidence on reuse, and the hit densities that were last estimated from it. */
export class Densities {
  declare private readonly evidence: FloatColumn;
  /** A score for each class and bucket. The classes without a gap stand for their whole level. */
  declare private readonly scores: IntColumn;
  /** The oldest bucket that has an estimate. */
  private last = 0;

  constructor(saved?: Fields) {
    this.evidence = saved?.floats('evidence') ?? new FloatColumn();
    this.scores = saved?.ints('scores') ?? new IntColumn();
    this.last = saved?.integer('last', BUCKETS - 1) ?? 0;
  }

  image(): Image {
    return { evidence: this.evidence, scores: this.scores, last: this.last };
  }

  /** Notes that a key was asked for at an age in `bucket`. */
  reuse(history: number, bucket: number): void {
    const at = classOf(history) * CLASS_NUMBERS + 2 * bucket;
    this.evidence.writable(at)[at & FLOAT_MASK]++;
  }

  /** Notes that keys have spent `time` at an age in `bucket`. */
  expose(history: number, bucket: number, time: number): void {
    const at = classOf(history) * CLASS_NUMBERS + 2 * bucket + 1;
    this.evidence.writable(at)[at & FLOAT_MASK] += time;
  }

  /** The score of the hit density of a key. */
  scoreAt(history: number, bucket: number): number {
    const keyClass = classOf(history);
    const known = Math.min(bucket, this.last);
    const score =
      this.scores.get(keyClass * BUCKETS + known) ||
      this.scores.get((keyClass % LEVELS) * BUCKETS + known);
    // Beyond all evidence, it falls in proportion to age.
    return score - (bucket - known) * (OCTAVE / 2);
  }

  /** Multiplies the evidence by `fade` and estimates afresh, with the buckets up to `first` as one. */
  estimate(first: number, fade: number): void {
    const classes = this.gather(first, fade);
    const last = this.last;
    estimateLevels(first, last);
    for (let level = 1; level < LEVELS; level++) {
      for (let b = first; b <= last; b++) hazards[b] = levelHazards[level * BUCKETS + b];
      this.integrate(level, first);
    }
    for (const keyClass of classes) {
      const chunk = this.evidence.readable(keyClass * CLASS_NUMBERS);
      const row = (keyClass * CLASS_NUMBERS) & FLOAT_MASK;
      for (let b = first; b <= last; b++) {
        const prior = levelHazards[(keyClass % LEVELS) * BUCKETS + b];
        hazards[b] = shrink(chunk[row + 2 * b], chunk[row + 2 * b + 1], prior);
      }
      this.integrate(keyClass, first);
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

  /** Drops the scores of a class without evidence. A class has one for every young bucket, or none. */
  private withdraw(keyClass: number): void {
    const start = keyClass * BUCKETS;
    if (keyClass < LEVELS || this.scores.get(start + 2) === 0) return;
    this.scores.writable(start).fill(0, start & INT_MASK, (start & INT_MASK) + BUCKETS);
  }

  /**
   * Turns `hazards` into the densities of a class, for a key that is kept as long as is best. Going from
   * old to young, a bucket is joined with the spans after it for as long as they pay better.
   */
  private integrate(keyClass: number, first: number): void {
    const chunk = this.scores.writable(keyClass * BUCKETS);
    const row = (keyClass * BUCKETS) & INT_MASK;
    for (let b = this.last, spans = 0; b >= first; b--) {
      const width = EDGES[b + 1] - (b > first ? EDGES[b] : 0);
      // The actuarial estimate: a key that is reused within a bucket has spent half of it there.
      const intensity = Math.min(hazards[b] * width, 2);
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
      chunk[row + b] = LIFT + scoreOf(hits / time);
    }
    chunk.fill(chunk[row + first], row, row + first);
  }
}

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
      levelHazards[level * BUCKETS + b] = shrink(byLevel[at], byLevel[at + 1], reuses / exposure);
    }
  }
}

/** The hazard that the evidence shows, drawn towards `prior` as far as it is thin. */
function shrink(reuses: number, exposure: number, prior: number): number {
  return ((reuses + PRIOR_REUSES) * prior) / (exposure * prior + PRIOR_REUSES);
}
