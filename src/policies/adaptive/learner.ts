import { expectState, type Image } from '../../slots/image.ts';
import type { Limits } from '../policy.ts';
import { reconstruct, takeCensus } from './census.ts';
import { Ghosts, UNKNOWN } from './ghosts.ts';
import { Guard } from './guard.ts';
import { ageOf, bucketOf, HISTORY, reused, shortestGap } from './history.ts';
import { LruShadow } from './lru-shadow.ts';
import { Odds } from './odds.ts';
import {
  BACK,
  COST_SHIFT,
  HASH,
  NEW,
  rowOf,
  type Rows,
  SIZE,
  STAMP,
  STANDING,
  STATE,
} from './rows.ts';
import { Sampler } from './sampler.ts';
import type { Fields } from './saved.ts';
import { roughScoreOf, scoreOf } from './score.ts';
import { FREE, type Judge, Shortlist } from './shortlist.ts';

const MEMORY = 16;
const MINMEMORY = 0;
const PROBATION = 60;
const DRAWS = 8;
const SIZED_DRAWS = 16;
const LRU_DRAWS = 24;
const CENSUS_SIZE = 64;
const CENSUS_MAX = 256;
const CENSUS_DIV = 64;
const EST_DIV = 32;
const EST_MAX = 4096;
const DN = 0.1;
const DB = 0.5;

/** Everything that exists only in a cache that has had to evict. */
export class Learner implements Judge {
  limits: Limits;

  readonly #rows: Rows;
  readonly #odds: Odds;
  readonly #shadow: LruShadow;
  readonly #guard: Guard;
  readonly #shortlist: Shortlist;
  readonly #sampler: Sampler;
  #ghosts: Ghosts;
  /** The number of entries, or what it has been of late if that is more. */
  #scale: number;
  /** The requests up to the last census, and up to the last estimate. */
  #counted: number;
  #estimated: number;
  /** The requests since the last census, and how many there will be at the next. */
  #pending = 0;
  #interval = 0;

  // What `score` goes by.
  #byAge = false;
  #bySize = false;
  readonly #doubts = new Int32Array(4);

  constructor(rows: Rows, limits: Limits, saved?: Fields) {
    this.limits = limits;
    this.#rows = rows;
    this.#odds = new Odds(saved?.part('odds'));
    this.#guard = new Guard(saved?.part('guard'));
    this.#shortlist = new Shortlist(saved?.part('shortlist'));
    this.#sampler = new Sampler(saved?.part('sampler'));
    this.#ghosts = new Ghosts(rows.entries, saved?.part('ghosts'));
    this.#scale = saved?.number('scale') ?? rows.entries;
    this.#counted = saved?.integer('counted') ?? rows.clock >>> 0;
    this.#estimated = saved?.integer('estimated', this.#counted) ?? this.#counted;
    expectState(this.#scale >= 1);
    if (saved === undefined) {
      this.#shadow = reconstruct(rows, this.#odds, this.#sampler);
      this.#estimate();
    } else {
      this.#shadow = new LruShadow(0, saved.part('shadow'));
      this.#pending = saved.integer('pending');
    }
    this.#plan();
  }

  image(): Image {
    return {
      odds: this.#odds.image(),
      shadow: this.#shadow.image(),
      guard: this.#guard.image(),
      shortlist: this.#shortlist.image(),
      sampler: this.#sampler.image(),
      ghosts: this.#ghosts.image(),
      scale: this.#scale,
      counted: this.#counted,
      estimated: this.#estimated,
      pending: this.#pending,
    };
  }

  /** An entry in `state` has been hit at `age`. */
  hit(state: number, age: number, size: number): void {
    this.#odds.reuse(state, bucketOf(age), 1);
    if (!this.#shadow.holds(age, this.limits)) this.#guard.differ(-1, state >> COST_SHIFT);
    this.#shadow.count(age, -1, -size);
  }

  /** A key is about to be inserted. Returns its history and standing. */
  admit(slot: number, hash: number, size: number, costScore: number): number {
    this.#shortlist.nominate(slot);
    const history = this.#ghosts.take(hash);
    if (history === UNKNOWN) return NEW;
    const age = ageOf(this.#ghosts.stamp, this.#rows.clock);
    const bucket = bucketOf(age);
    this.#odds.reuse(history, bucket, 1);
    if (this.#shadow.holds(age, this.limits)) this.#guard.differ(1, costScore);
    this.#shadow.count(age, -1, -size);
    return BACK | reused(history, bucket, this.#rows.entries);
  }

  /** What is in `slot` is about to be deleted or overwritten. */
  discard(slot: number): void {
    const rows = this.#rows;
    this.#shadow.count(ageOf(rows.get(slot, STAMP), rows.clock), -1, -rows.get(slot, SIZE));
  }

  /** What is in `slot` is about to be evicted. */
  bury(slot: number): void {
    const rows = this.#rows;
    const chunk = rows.readable(slot);
    const row = rowOf(slot);
    this.#ghosts.grow(rows.entries);
    this.#ghosts.add(
      chunk[row + HASH],
      chunk[row + STAMP],
      chunk[row + STATE] & HISTORY,
      rows.clock,
    );
  }

  /** Ends a request, which has stamped an entry of `size`. */
  tick(size: number): void {
    this.#shadow.tick();
    this.#shadow.count(0, 1, size);
    this.#shadow.evict(this.limits);
    if (++this.#pending >= this.#interval) this.#takeCensus();
  }

  /** The slot to evict. */
  victim(): number {
    this.judge();
    const draws = this.#byAge ? LRU_DRAWS : this.#bySize ? SIZED_DRAWS : DRAWS;
    return this.#shortlist.choose(this.#rows, this, draws);
  }

  /** Settles what `score` goes by, until the next change. */
  judge(): Judge {
    this.#byAge = this.#guard.prefersLru(this.#scale);
    this.#bySize = isBoundByBytes(this.#rows, this.limits);
    return this;
  }

  score(slot: number): number {
    const chunk = this.#rows.readable(slot);
    const row = rowOf(slot);
    const state = chunk[row + STATE];
    if (state === 0) return FREE;
    const age = ageOf(chunk[row + STAMP], this.#rows.clock);
    if (this.#byAge) return -age;
    const saving =
      this.#odds.worth(state, bucketOf(age)) +
      this.#doubts[(state & STANDING) >> 14] +
      (state >> COST_SHIFT);
    return this.#bySize ? saving - roughScoreOf(chunk[row + SIZE]) : saving;
  }

  /** Lets go of history that is out of proportion to a cache of `slots`. */
  trim(slots: number): void {
    if (this.#ghosts.dwarfs(slots)) this.#ghosts = new Ghosts(slots);
  }

  #takeCensus(): void {
    const requests = this.#pending;
    const rows = this.#rows;
    this.#pending = 0;
    this.#counted += requests;
    this.#scale = Math.max(1, rows.entries, this.#scale - requests / MEMORY);
    takeCensus(rows, this.#ghosts, this.#odds, this.#sampler, CENSUS_SIZE, requests);
    this.#guard.pass(requests, this.#scale);
    const due = Math.min(this.#counted / EST_DIV, Math.max(EST_MAX, this.#scale / 16));
    if (this.#counted - this.#estimated >= due) this.#estimate();
    this.#plan();
  }

  #estimate(): void {
    const fade =
      1 / (1 + (this.#counted - this.#estimated) / Math.max(MINMEMORY, MEMORY * this.#scale));
    this.#estimated = this.#counted;
    this.#odds.estimate(2 * shortestGap(this.#scale), fade);
    this.trim(this.#scale);
  }

  #plan(): void {
    this.#interval =
      Math.max(16, Math.min(this.#counted / CENSUS_DIV, Math.max(CENSUS_MAX, this.#scale / 256))) |
      0;
    const maturity = (this.#counted / (PROBATION * this.#scale)) ** 2;
    const trust = maturity / (1 + maturity);
    this.#doubts[NEW >> 14] = scoreOf(DN + (1 - DN) * trust);
    this.#doubts[BACK >> 14] = scoreOf(DB + (1 - DB) * trust);
  }
}

/** Whether it is bytes that are short. Where it is entries, a large one takes no more room. */
export function isBoundByBytes(rows: Rows, limits: Limits): boolean {
  return limits.maxBytes < Infinity && rows.entries < limits.maxEntries;
}
