import { expectState, type Image } from '../../slots/image.ts';
import type { Limits } from '../policy.ts';
import { Appraiser, doubtAfter, isBoundByBytes, OUT_OF_REACH, Recency } from './appraiser.ts';
import { Census } from './census.ts';
import { Ghosts, UNKNOWN } from './ghosts.ts';
import { Guard } from './guard.ts';
import { ageOf, bucketOf, classOf, MAX_AGE, reused, shortestGap } from './history.ts';
import { LruShadow } from './lru-shadow.ts';
import { Odds } from './odds.ts';
import { Oldest } from './oldest.ts';
import { BACK, COST_SHIFT, HASH, NEW, rowOf, type Rows, SIZE, STAMP, STATE } from './rows.ts';
import type { Fields } from './saved.ts';
import { type Judge, Shortlist } from './shortlist.ts';

/** Evidence fades over this many requests per entry: several times as long as a ghost lasts. */
const MEMORY = 16;
/** A small cache needs as many requests as a large one to fill the same table. */
const MIN_MEMORY = 16_384;

/**
 * Until this many requests most of the table is guesswork, and its mistakes do not predict later ones.
 */
const INFANCY = MIN_MEMORY / 2;

// A young cache learns something new every few requests, so the intervals begin as a share of its
// life. They end where the work is a few nanoseconds a request, or at a share of the entries, since
// a large cache changes slowly.
const MIN_CENSUS_INTERVAL = 16;
const CENSUSES_PER_LIFE = 64;
const CENSUS_INTERVAL = 512;
const CENSUSES_PER_TURNOVER = 256;
const ESTIMATES_PER_LIFE = 32;
const ESTIMATE_INTERVAL = 8192;
const ESTIMATES_PER_TURNOVER = 16;
/** While what has been learned is winning, estimates can be made less often. */
const WINNING_ESTIMATE_INTERVAL = 4 * ESTIMATE_INTERVAL;

/** A cache that fills less than this share of its limits will not have to evict soon. */
const ROOMY = 1 / 4;

/**
 * The share of LRU's reach in which entries are spared when no more may be risked. The rest are
 * about to go there too, and without them a sample would often hold nothing to choose between.
 */
const SPARED = 31 / 32;

/** The part of the policy's state that exists only from the first eviction on. */
export class Learner {
  declare limits: Limits;
  declare readonly guard: Guard;

  declare private readonly rows: Rows;
  declare private readonly odds: Odds;
  declare private readonly census: Census;
  declare private readonly shadow: LruShadow;
  declare private readonly shortlist: Shortlist;
  declare private readonly appraiser: Appraiser;
  declare private readonly recency: Recency;
  declare private ghosts: Ghosts;
  /** Absent until LRU has been ahead. */
  private oldest: Oldest | undefined;

  /** The number of entries. It falls slowly, as one huge value can empty a cache for a moment. */
  private scale = 0;
  /** The requests up to the last census, and up to the last estimate. */
  private counted = 0;
  private estimated = 0;
  /** The requests since the last census, and how many there will be at the next. */
  private pending = 0;
  private interval = 0;
  /** For how many requests the cache has been roomy. */
  private idle = 0;
  /** How far newcomers were doubted at the last estimate. */
  private doubt = 0;

  /** `guard` is that of an earlier learner, whose debts this one takes on. */
  constructor(rows: Rows, limits: Limits, saved?: Fields, guard?: Guard) {
    this.limits = limits;
    this.rows = rows;
    this.odds = new Odds(saved?.part('odds'));
    this.census = new Census(rows, this.odds, saved?.part('census'));
    this.guard = guard ?? new Guard(saved?.part('guard'));
    this.shortlist = new Shortlist(saved?.part('shortlist'));
    this.appraiser = new Appraiser(rows, this.odds);
    this.recency = new Recency(rows, this.appraiser);
    this.ghosts = new Ghosts(rows.entries, saved?.part('ghosts'));
    if (saved?.has('oldest')) this.oldest = new Oldest(rows, saved.part('oldest'));
    this.scale = saved?.number('scale') ?? rows.entries;
    this.counted = saved?.integer('counted') ?? rows.clock >>> 0;
    this.estimated = saved?.integer('estimated', this.counted) ?? this.counted;
    this.pending = saved?.integer('pending') ?? 0;
    this.idle = saved?.integer('idle') ?? 0;
    this.doubt = saved?.number('doubt') ?? 0;
    expectState(this.scale >= 1 && this.doubt >= 0 && this.doubt <= 1);
    this.appraiser.setDoubt(this.doubt);
    this.shadow = saved
      ? new LruShadow(0, saved.part('shadow'))
      : this.census.reconstruct(this.guard);
    if (saved === undefined) this.estimate();
    this.plan();
  }

  /** Whether the limits are far away. */
  get isRoomy(): boolean {
    const { entries, bytes } = this.rows;
    return entries < ROOMY * this.limits.maxEntries && bytes < ROOMY * this.limits.maxBytes;
  }

  image(): Image {
    return {
      odds: this.odds.image(),
      census: this.census.image(),
      shadow: this.shadow.image(),
      guard: this.guard.image(),
      shortlist: this.shortlist.image(),
      ghosts: this.ghosts.image(),
      oldest: this.oldest?.image(),
      scale: this.scale,
      counted: this.counted,
      estimated: this.estimated,
      pending: this.pending,
      idle: this.idle,
      doubt: this.doubt,
    };
  }

  /** An entry in `state` has been hit at `age`. */
  hit(state: number, age: number, size: number): void {
    this.guard.noteHit(this.noteReuse(state, age, size), state >> COST_SHIFT);
  }

  /** A read has missed. The rest is left to its insert, if that follows. */
  miss(hash: number): void {
    const state = this.ghosts.find(hash);
    if (state === UNKNOWN) return this.guard.noteBlindMiss();
    const age = ageOf(this.ghosts.stamp, this.rows.clock);
    const isHeld = this.shadow.holds(age, this.ghosts.sizeOr(1), this.limits);
    this.guard.noteMiss(isHeld, state >> COST_SHIFT);
  }

  /** A key that has no entry has been deleted. LRU may have had one, and now has its room. */
  dismiss(hash: number): void {
    if (this.ghosts.take(hash) === UNKNOWN) return;
    const age = ageOf(this.ghosts.stamp, this.rows.clock);
    this.shadow.forgo(age, -1);
    this.shadow.take(age, this.ghosts.sizeOr(1), this.limits);
  }

  /** A key is about to be inserted. Returns its history and standing. */
  admit(slot: number, hash: number, size: number, costScore: number): number {
    this.shortlist.nominate(slot);
    const history = this.ghosts.take(hash);
    if (history === UNKNOWN) {
      this.guard.noteNew();
      return NEW;
    }
    const age = ageOf(this.ghosts.stamp, this.rows.clock);
    this.shadow.forgo(age, -1);
    if (this.noteReuse(history, age, this.ghosts.sizeOr(size))) this.guard.noteWrite(1, costScore);
    return BACK | reused(history, bucketOf(age), this.rows.entries);
  }

  /** What is in `slot` is about to be deleted. Returns whether LRU holds it. */
  discard(slot: number): boolean {
    const rows = this.rows;
    const age = ageOf(rows.get(slot, STAMP), rows.clock);
    return this.shadow.take(age, rows.get(slot, SIZE), this.limits);
  }

  /**
   * What is in `slot` is about to be overwritten. A write of a key that only LRU holds looks like a
   * miss and counts as a loss, so one of a key that only this cache holds counts as a win.
   */
  overwrite(slot: number): void {
    if (!this.discard(slot)) this.guard.noteWrite(-1, this.rows.get(slot, STATE) >> COST_SHIFT);
  }

  /** What is in `slot` is about to be evicted. */
  bury(slot: number): void {
    const rows = this.rows;
    const chunk = rows.readable(slot);
    const row = rowOf(slot);
    const state = chunk[row + STATE];
    this.shadow.forgo(ageOf(chunk[row + STAMP], rows.clock), 1);
    this.ghosts.grow(rows.entries);
    this.ghosts.add(chunk[row + HASH], chunk[row + STAMP], state, chunk[row + SIZE], rows.clock);
  }

  /** Ends a request, which has stamped an entry of `size`. Returns whether it is still of use. */
  tick(size: number, hearsMisses: boolean): boolean {
    this.shadow.put(size, this.limits);
    return ++this.pending < this.interval || this.takeStock(hearsMisses);
  }

  /** The slot to evict. */
  victim(): number {
    const rows = this.rows;
    const shortlist = this.shortlist;
    const judge = this.judge();
    if (judge === this.recency) {
      // A sample is only roughly LRU, and would lose the reads that come late in an entry's life.
      const oldest = (this.oldest ??= new Oldest(rows)).take();
      return oldest >= 0 ? oldest : shortlist.chooseClosely(rows, judge);
    }
    if (this.isOverdrawn()) {
      const recency = this.recency.upTo(SPARED * this.shadow.reach);
      // If only a lack of reads holds it back, that lasts, and a long search has little to win.
      return this.guard.requestsCanAfford(this.shadow.forgone)
        ? shortlist.chooseNearby(rows, recency, OUT_OF_REACH)
        : shortlist.chooseClosely(rows, recency, OUT_OF_REACH);
    }
    const { byAge, bySize } = this.appraiser;
    return byAge || bySize ? shortlist.chooseClosely(rows, judge) : shortlist.choose(rows, judge);
  }

  /** What entries are scored by at present. */
  judge(): Judge {
    this.appraiser.byAge = this.guard.isCalm;
    this.appraiser.bySize = isBoundByBytes(this.rows, this.limits);
    return this.guard.isBehind(this.scale) ? this.recency.upTo(MAX_AGE) : this.appraiser;
  }

  /** An entry has gone to another slot. */
  noteMove(): void {
    this.oldest = undefined;
  }

  /** Lets go of history that is out of proportion to a cache of `slots`. */
  trim(slots: number): void {
    if (this.ghosts.dwarfs(slots)) this.ghosts = new Ghosts(slots);
  }

  /** While limits are being lowered, what is evicted is mostly what LRU would lose as well. */
  private isOverdrawn(): boolean {
    if (this.guard.canAfford(this.shadow.forgone)) return false;
    const { entries, bytes } = this.rows;
    return entries <= this.limits.maxEntries && bytes <= this.limits.maxBytes;
  }

  /** Returns whether LRU would have had a hit. */
  private noteReuse(history: number, age: number, size: number): boolean {
    this.odds.reuse(history, bucketOf(age), 1);
    const isHeld = this.shadow.take(age, size, this.limits);
    if (!isHeld) this.guard.noteReturn();
    else if (classOf(history) === 0) this.guard.noteSuccess();
    return isHeld;
  }

  /** Returns false once the cache has been roomy for longer than it would take to fill. */
  private takeStock(hearsMisses: boolean): boolean {
    const requests = this.pending;
    this.pending = 0;
    if (this.counted < INFANCY && this.counted + requests >= INFANCY) this.guard.forgiveWarmUp();
    this.counted += requests;
    this.idle = this.isRoomy ? this.idle + requests : 0;
    this.scale = Math.max(1, this.rows.entries, this.scale - requests / MEMORY);
    this.census.take(this.ghosts, requests);
    this.guard.pass(requests, this.scale, hearsMisses);
    const usual = this.guard.isAhead(this.scale) ? WINNING_ESTIMATE_INTERVAL : ESTIMATE_INTERVAL;
    const longest = Math.max(usual, this.scale / ESTIMATES_PER_TURNOVER);
    const due = this.estimated + Math.min(this.counted / ESTIMATES_PER_LIFE, longest);
    if (this.counted >= due) this.estimate();
    this.plan();
    return this.idle <= Math.max(this.scale, CENSUS_INTERVAL);
  }

  private estimate(): void {
    const memory = Math.max(MIN_MEMORY, MEMORY * this.scale);
    const fade = 1 / (1 + (this.counted - this.estimated) / memory);
    this.estimated = this.counted;
    this.odds.estimate(2 * shortestGap(this.scale), fade);
    this.doubt = doubtAfter(this.counted / this.scale, this.guard.successRate);
    this.appraiser.setDoubt(this.doubt);
    this.trim(this.scale);
  }

  private plan(): void {
    const longest = Math.max(CENSUS_INTERVAL, this.scale / CENSUSES_PER_TURNOVER);
    const interval = Math.min(this.counted / CENSUSES_PER_LIFE, longest);
    this.interval = Math.max(MIN_CENSUS_INTERVAL, interval) | 0;
  }
}
