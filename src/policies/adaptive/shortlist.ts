// Keeping all entries in order of a score that changes with age would cost more than the cache's
// own work. It is enough to evict one that is nearly the lowest, and a few draws find that.

import { MAX_ENTRIES } from '../../contract/limits.ts';
import type { Image } from '../../slots/image.ts';
import type { Rows } from './rows.ts';
import { Sampler } from './sampler.ts';
import type { Fields } from './saved.ts';
import { OCTAVE } from './score.ts';

/**
 * The victim and its runners-up, which are candidates again next time and are worth many more
 * draws.
 */
const PLACES = 4;

/** Enough to find one of the lowest few percent, together with the runners-up. */
const DRAWS = 16;

/** Where scores are exact or lie far apart, the very lowest is worth a longer search. */
const CLOSE_DRAWS = 24;

/**
 * In a large cache each draw may have to read a page, so the further ones of a long search go to the
 * other half of a page that has just been drawn from.
 */
const TWINS_FROM = 4096;
const HALF_PAGE = 128;

/** A candidate within this of what the last search found is as good: estimates are no finer. */
const TOLERANCE = OCTAVE / 4;

/** The most evictions in a row without a search, which would find entries that have gone stale. */
const MAX_SHORTCUTS = 15;

/** So many slots in a row are read in less time than a search takes. */
const STRIDE = 64;

/** If one entry in 32 is below a bar, 24 draws miss it half the time, and so many slots hardly ever. */
const MAX_SWEEP = 192;

/** The score of a free slot, which is above all others. */
export const FREE = 2 ** 30 - 1;

/** Tells the entries that are worth keeping by their higher scores. */
export interface Judge {
  /** A whole number; {@link FREE} for a slot that is not in use. */
  score(slot: number): number;
}

/** Finds an entry with a low score. */
export class Shortlist {
  declare private readonly sampler: Sampler;
  /** The candidates, lowest score first. Between evictions, the first is the last victim. */
  private readonly slots = new Int32Array(PLACES);
  private readonly scores = new Int32Array(PLACES);
  private newest = 0;
  /** A score that is good enough, and for how many more evictions. */
  private bar = 0;
  private shortcuts = 0;

  constructor(saved?: Fields) {
    this.sampler = new Sampler(saved?.part('sampler'));
    this.newest = saved?.integer('newest', MAX_ENTRIES) ?? 0;
    this.shortcuts = saved?.integer('shortcuts', MAX_SHORTCUTS) ?? 0;
    this.bar = (saved?.number('bar') ?? 0) | 0;
    for (let i = 0; i < PLACES; i++) {
      this.slots[i] = saved?.part('slots').integer(String(i), MAX_ENTRIES) ?? 0;
    }
  }

  image(): Image {
    const slots = Object.fromEntries(this.slots.entries());
    return {
      sampler: this.sampler.image(),
      slots,
      newest: this.newest,
      bar: this.bar,
      shortcuts: this.shortcuts,
    };
  }

  /** Makes a new entry a candidate, since it is often the one that is worth least. */
  nominate(slot: number): void {
    this.newest = slot;
  }

  /** The slot to evict, of `rows` that are not empty. It draws only if it has no good candidate. */
  choose(rows: Rows, judge: Judge): number {
    const mayShortcut = this.shortcuts > 0;
    if (mayShortcut) this.shortcuts--;
    if (mayShortcut && judge.score(this.newest) <= this.bar) return this.newest;
    this.review(judge);
    this.draw(rows, judge, DRAWS);
    this.bar = this.scores[0] + TOLERANCE;
    this.shortcuts = MAX_SHORTCUTS;
    return this.slots[0];
  }

  /** Like `choose`, but always after a long search, which goes on a while to get below `bar`. */
  chooseClosely(rows: Rows, judge: Judge, bar = FREE): number {
    this.shortcuts = 0;
    const last = this.slots[0];
    this.review(judge);
    // A draw lands amid a run of old neighbours. Going on from there would strand the oldest.
    if (last > 0) this.try(last - 1, judge);
    this.draw(rows, judge, CLOSE_DRAWS);
    let left = rows.entries > CLOSE_DRAWS ? Math.min(MAX_SWEEP, rows.entries) : 0;
    while (left-- > 0 && this.scores[0] > bar) this.try(this.sampler.sweep(rows), judge);
    return this.slots[0];
  }

  /** Like `chooseClosely`, but after a find below `bar`, a nearby slot that is as good will do. */
  chooseNearby(rows: Rows, judge: Judge, bar: number): number {
    const last = this.slots[0];
    // The last search may have been one of `choose`, whose scores are on another scale.
    const end = this.shortcuts > 0 && this.bar < bar ? Math.min(last + STRIDE, rows.end) : 0;
    for (let slot = last + 1; slot < end; slot++) {
      if (judge.score(slot) > this.bar) continue;
      this.shortcuts--;
      return (this.slots[0] = slot);
    }
    const slot = this.chooseClosely(rows, judge, bar);
    this.bar = this.scores[0] + TOLERANCE;
    if (this.bar < bar) this.shortcuts = MAX_SHORTCUTS;
    return slot;
  }

  /** Scores the runners-up afresh, with the newest entry and the neighbour of the last victim. */
  private review(judge: Judge): void {
    const slots = this.slots;
    // Neighbours were often inserted one after the other, and then they are evicted in that order.
    const neighbour = slots[0] + 1;
    for (let i = 0; i < PLACES; i++) {
      const slot = i + 1 < PLACES ? slots[i + 1] : this.newest;
      const score = judge.score(slot);
      this.place(slot, this.lists(slot, i) ? FREE : score, i);
    }
    this.try(neighbour, judge);
  }

  private try(slot: number, judge: Judge): void {
    const score = judge.score(slot);
    if (score < this.scores[PLACES - 1]) this.offer(slot, score);
  }

  private draw(rows: Rows, judge: Judge, draws: number): void {
    const sampler = this.sampler;
    const takesAll = rows.entries <= draws;
    for (let left = takesAll ? rows.entries : draws, slot = 0; left > 0; left--) {
      const isTwin = left % 2 === 1 && left < 2 * (draws - DRAWS) && rows.end > TWINS_FROM;
      slot = isTwin ? slot ^ HALF_PAGE : sampler.below(rows.end);
      let score = takesAll ? FREE : judge.score(slot);
      if (score === FREE) score = judge.score((slot = sampler.sweep(rows)));
      if (score < this.scores[PLACES - 1]) this.offer(slot, score);
    }
  }

  private offer(slot: number, score: number): void {
    if (!this.lists(slot, PLACES)) this.place(slot, score, PLACES - 1);
  }

  /** Whether `slot` is a live candidate in the first `places`. */
  private lists(slot: number, places: number): boolean {
    for (let i = 0; i < places; i++) {
      if (this.slots[i] === slot && this.scores[i] !== FREE) return true;
    }
    return false;
  }

  /** Puts `slot` at `place`, or as far before it as its score belongs. */
  private place(slot: number, score: number, place: number): void {
    const slots = this.slots;
    const scores = this.scores;
    for (; place > 0 && scores[place - 1] > score; place--) {
      slots[place] = slots[place - 1];
      scores[place] = scores[place - 1];
    }
    slots[place] = slot;
    scores[place] = score;
  }
}
