// The part of the policy that exists only from the first eviction on.
//
// Reuses are counted as they happen, but the time that keys spend waiting passes for all of them at
// once. So that is measured by a census: now and then, on a sample that stands for the rest.

import { INT_MASK } from '../../slots/column.ts';
import type { Image } from '../../slots/image.ts';
import type { Room } from '../slot-keys.ts';
import { Densities } from './densities.ts';
import { Ghosts, NO_GHOST } from './ghosts.ts';
import type { Guard } from './guard.ts';
import { ageOf, bucketOf, EDGES, reused, shortestGap } from './history.ts';
import { LruShadow } from './lru-shadow.ts';
import { Oldest } from './oldest.ts';
import { BACK, COST_SHIFT, NEW, ROW_WORDS, rowOf, type Rows, SIZE, STAMP, STATE } from './rows.ts';
import type { Fields } from './saved.ts';
import { Victims } from './victims.ts';

/** Evidence fades over this many requests for each entry: several times as long as a ghost lasts. */
const MEMORY = 16;

/** A smaller cache needs as many requests as one of this size to fill the same table. */
const LEAST_SCALE = 1024;

/** The entries of one census, and its ghosts. An estimate rests on many, so each can be small. */
const SAMPLE = 64;

/** The entries that learning starts from. */
const FIRST_SAMPLE = 256;

/** A young cache learns something new every few requests, so a census is due after this share of its life... */
const CENSUS_SHARE = 1 / 64;

/** ...and in the end after so many requests, at which it costs a few nanoseconds for each. */
const CENSUS_INTERVAL = 1024;

/** Likewise for an estimate. */
const ESTIMATE_SHARE = 1 / 32;
const ESTIMATE_INTERVAL = 16_384;

/** Set in the state of a ghost whose miss the guard has heard of, so that its insert does not count again. */
const CHARGED = 1 << 13;

/** Learns hit densities from the requests, and chooses victims by them. */
export class Learner {
  /** What the entries could take at the last eviction. LRU is judged in the same. */
  declare room: Room;

  declare private readonly rows: Rows;
  declare private readonly guard: Guard;
  declare private readonly densities: Densities;
  declare private readonly victims: Victims;
  declare private readonly shadow: LruShadow;
  declare private ghosts: Ghosts;
  /** Absent until LRU has been ahead. */
  private oldest: Oldest | undefined;
  /** The requests up to the last census, and up to the last estimate. */
  private counted = 0;
  private estimated = 0;
  /** The requests since the last census, and how many there will be at the next. */
  private pending = 0;
  private interval = 0;
  /** The hits and misses since the last census. */
  private reads = 0;
  /** The requests for each entry, as of the last estimate. */
  private maturity = 0;

  constructor(rows: Rows, guard: Guard, room: Room, saved?: Fields) {
    this.room = room;
    this.rows = rows;
    this.guard = guard;
    this.densities = new Densities(saved?.part('densities'));
    this.victims = new Victims(rows, this.densities, saved?.part('victims'));
    this.ghosts = new Ghosts(rows.entries, saved?.part('ghosts'));
    if (saved?.has('oldest')) this.oldest = new Oldest(rows, saved.part('oldest'));
    this.counted = saved?.integer('counted') ?? rows.clock >>> 0;
    this.estimated = saved?.integer('estimated', this.counted) ?? this.counted;
    this.pending = saved?.integer('pending') ?? 0;
    this.reads = saved?.integer('reads') ?? 0;
    this.victims.mature((this.maturity = saved?.number('maturity') ?? 0));
    this.shadow = saved ? new LruShadow(0, saved.part('shadow')) : this.takeFirstCensus();
    if (saved === undefined) this.estimate();
    this.plan();
  }

  image(): Image {
    const { counted, estimated, pending, reads, maturity } = this;
    return {
      densities: this.densities.image(),
      victims: this.victims.image(),
      shadow: this.shadow.image(),
      ghosts: this.ghosts.image(),
      oldest: this.oldest?.image(),
      ...{ counted, estimated, pending, reads, maturity },
    };
  }

  /** An entry in `state` has been hit at `age`. */
  hit(state: number, age: number, size: number): void {
    this.reads++;
    this.densities.reuse(state, bucketOf(age));
    if (!this.shadow.take(age, size, this.room)) this.guard.noteWin(state >> COST_SHIFT);
  }

  /** A read has missed. That is a loss even in a program that does not go on to store the key. */
  miss(hash: number): void {
    this.reads++;
    const at = this.ghosts.find(hash);
    if (at === NO_GHOST) return;
    const chunk = this.ghosts.words.readable(at);
    const row = at & INT_MASK;
    const age = ageOf(chunk[row + STAMP], this.rows.clock);
    if (!this.shadow.holds(age, chunk[row + SIZE], this.room)) return;
    this.guard.noteLoss(chunk[row + STATE] >> COST_SHIFT);
    this.ghosts.words.set(at + STATE, chunk[row + STATE] | CHARGED);
  }

  /** A key is about to be inserted. Returns its history and standing. */
  admit(slot: number, hash: number): number {
    this.victims.newest = slot;
    const at = this.ghosts.find(hash);
    if (at === NO_GHOST) return NEW;
    const chunk = this.ghosts.words.writable(at);
    const row = at & INT_MASK;
    const state = chunk[row + STATE];
    const age = ageOf(chunk[row + STAMP], this.rows.clock);
    chunk[row + STATE] = 0;
    this.densities.reuse(state, bucketOf(age));
    this.shadow.forgo(age, -1);
    if (this.shadow.take(age, chunk[row + SIZE], this.room) && (state & CHARGED) === 0)
      this.guard.noteLoss(state >> COST_SHIFT);
    return BACK | reused(state, bucketOf(age), this.rows.entries);
  }

  /** What is in `slot` is about to be deleted or overwritten. */
  discard(slot: number): void {
    const rows = this.rows;
    this.shadow.take(ageOf(rows.get(slot, STAMP), rows.clock), rows.get(slot, SIZE), this.room);
  }

  /** What is in `slot` is about to be evicted. */
  bury(slot: number): void {
    const rows = this.rows;
    const chunk = rows.readable(slot);
    const row = rowOf(slot);
    this.shadow.forgo(ageOf(chunk[row + STAMP], rows.clock), 1);
    this.ghosts.grow(rows.entries);
    this.ghosts.add(chunk, row, rows.clock);
  }

  /** Ends a request, which has stamped an entry of `size`. */
  tick(size: number, hearsMisses: boolean): void {
    this.shadow.put(size, this.room);
    if (++this.pending >= this.interval) this.takeCensus(hearsMisses);
  }

  /** The slot to evict. */
  victim(): number {
    const { shadow, guard, rows } = this;
    if (!guard.isOverdrawn(shadow.forgone, rows.entries)) return this.scorer().choose();
    // A sample is only roughly LRU, which will not do once the hits have really been lost.
    const oldest = guard.isOverdrawn(0, rows.entries)
      ? (this.oldest ??= new Oldest(rows)).take()
      : -1;
    return oldest >= 0 ? oldest : this.scorer().choose(shadow.reach);
  }

  /** What scores the entries, set up for the present room. Where it is entries that are short, a large one takes no more room. */
  scorer(): Victims {
    const { maxBytes, maxEntries, isCrowded } = this.room;
    this.victims.sizeWindow(isCrowded ? this.shadow.reach : 0);
    this.victims.bySize = maxBytes < Infinity && this.rows.entries < maxEntries;
    return this.victims;
  }

  /** An entry has gone to another slot. */
  noteMove(): void {
    this.oldest = undefined;
  }

  /** Lets go of history that is out of proportion to a cache of `slots`. */
  trim(slots: number): void {
    if (this.ghosts.dwarfs(slots)) this.ghosts = new Ghosts(slots);
  }

  /** Counts the time that the entries have waited so far, and returns the LRU cache that holds them. */
  private takeFirstCensus(): LruShadow {
    const { rows, densities } = this;
    const slots = this.sample(FIRST_SAMPLE, rows.end);
    const ages = slots.map((slot) => ageOf(rows.get(slot, STAMP), rows.clock));
    const keys = rows.entries / slots.length;
    const bytes = rows.bytes / (slots.reduce((sum, slot) => sum + rows.get(slot, SIZE), 0) || 1);
    const shadow = new LruShadow(Math.max(...ages));
    slots.forEach((slot, i) => {
      shadow.add(ages[i], keys, bytes * rows.get(slot, SIZE));
      for (let b = bucketOf(0); b <= bucketOf(ages[i]); b++) {
        const time = Math.min(ages[i] + 2, EDGES[b + 1]) - EDGES[b];
        densities.expose(rows.get(slot, STATE), b, keys * time);
      }
    });
    return shadow;
  }

  private takeCensus(hearsMisses: boolean): void {
    const { rows, ghosts, pending: requests } = this;
    const slots = this.sample(SAMPLE);
    for (const slot of slots)
      this.expose(rows.readable(slot), rowOf(slot), (requests * rows.entries) / slots.length);
    // Hashing has shuffled the ghosts, so one run of them is as good as any sample.
    const start = this.victims.below(ghosts.places);
    for (let place = start; place < start + SAMPLE; place++) {
      const at = (place % ghosts.places) * ROW_WORDS;
      this.expose(ghosts.words.readable(at), at & INT_MASK, (requests * ghosts.places) / SAMPLE);
    }
    // Without misses, an insert stands for the one that led to it.
    this.guard.pass(hearsMisses ? this.reads : requests, rows.entries);
    this.counted += requests;
    this.pending = this.reads = 0;
    const interval = Math.min(this.counted * ESTIMATE_SHARE, ESTIMATE_INTERVAL);
    if (this.counted - this.estimated >= interval) this.estimate();
    this.plan();
  }

  private expose(chunk: Int32Array, row: number, time: number): void {
    const age = ageOf(chunk[row + STAMP], this.rows.clock);
    if (chunk[row + STATE] !== 0) this.densities.expose(chunk[row + STATE], bucketOf(age), time);
  }

  /** The slots of `size` entries, or of all if there are no more. */
  private sample(size: number, tries = 1): number[] {
    const { rows } = this;
    const slots: number[] = [];
    for (let slot = -1; slots.length < Math.min(size, rows.entries); slots.push(slot))
      slot = rows.entries <= size ? rows.after(slot) : this.victims.draw(tries);
    return slots;
  }

  private estimate(): void {
    const { entries } = this.rows;
    const memory = MEMORY * Math.max(entries, LEAST_SCALE);
    this.densities.estimate(
      2 * shortestGap(entries),
      1 / (1 + (this.counted - this.estimated) / memory),
    );
    this.estimated = this.counted;
    this.victims.mature((this.maturity = this.counted / entries));
  }

  private plan(): void {
    this.interval = Math.ceil(Math.min(this.counted * CENSUS_SHARE, CENSUS_INTERVAL));
  }
}
