// No fixed rule suits all traffic, so this policy measures its own. It learns how likely a key of a
// given history and age is to be asked for, and evicts the entry with the lowest hit density: expected
// hits for each request that it stays, times its cost, over its size. That is LHD (Beckmann, Chen and
// Cidon, "LHD: Improving Cache Hit Rate by Maximizing Hit Density", 2018), with three additions: ghosts,
// so that it learns from what it has evicted; probation, so that it gets to see long reuse distances;
// and a bound on what it may lose to LRU.
//
//   rows.ts, history.ts      what is known of each entry, and its class
//   block-set.ts             which rows are in use
//   ghosts.ts                what is known of evicted keys
//   densities.ts, score.ts   from reuses and exposure to hit densities, as logarithms
//   victims.ts               probation, and sampling for a low density
//   lru-shadow.ts, guard.ts  what LRU would hold, and when to follow it
//   oldest.ts                LRU's victim
//   learner.ts               drives all of these, from the first eviction on
//   ranking.ts               all entries in order, for `order: 'hottest'`
//   saved.ts, tiered-state.ts  snapshots, and those of format 1

import { expectState, type Image, type SavedFields } from '../../slots/image.ts';
import { hashKey } from '../hash.ts';
import type { Limits } from '../policy.ts';
import type { SavedState } from '../saved-state.ts';
import type { Room } from '../slot-keys.ts';
import { MISS, SlotPolicy } from '../slot-policy.ts';
import { Guard } from './guard.ts';
import { ageOf, bucketOf, CLASSES, classOf, countOf, HISTORY, reused } from './history.ts';
import { Learner } from './learner.ts';
import { Ranking } from './ranking.ts';
import {
  COST_SHIFT,
  MAX_SIZE,
  rowOf,
  Rows,
  SETTLED,
  SIZE,
  STAMP,
  STANDING,
  STATE,
} from './rows.ts';
import { type Fields, fieldsOf, snapshotOf } from './saved.ts';
import { scoreOf } from './score.ts';
import { rowsFromTiers } from './tiered-state.ts';

/** Learns which entries will be asked for again, and keeps those that save most for their room. */
export class Adaptive<K> extends SlotPolicy<K> {
  readonly name: string = 'adaptive';

  #rows = new Rows();
  /** Absent until the cache is full. */
  #learner: Learner | undefined;
  /** It outlasts `clear()`, or a cache that is often cleared would lose its advance each time. */
  #guard = new Guard();
  /** Dropped by each change that neither moves the clock nor alters the number of entries. */
  #ranking: WeakRef<Ranking> | undefined;
  /** The key of the last miss, if it is a string, since its insert often follows. */
  #missed: K | undefined;
  #missedHash = 0;

  override get discountsOverwrites(): boolean {
    return true;
  }

  override onResize(limits: Limits): void {
    super.onResize(limits);
    this.#ranking = undefined;
    if (this.#learner !== undefined) this.#learner.room = limits;
  }

  image(): Image {
    const room = this.#learner?.room;
    return {
      rows: this.#rows.image(),
      learning: this.#learner?.image(),
      room: room === undefined || room === this.limits ? undefined : imageOf(room),
      guard: this.#guard.image(),
    };
  }

  resume(saved: SavedFields): void {
    this.#adopt(new Rows(saved.part('rows')), saved);
  }

  trim(slots: number): void {
    this.#ranking = undefined;
    this.#rows.trim(slots);
    this.#learner?.trim(slots);
  }

  override missOf(key: K): number | undefined {
    if (this.#learner === undefined) return undefined;
    this.#missedHash = hashKey(key);
    this.#missed = typeof key === 'string' ? key : undefined;
    return this.#missedHash | MISS;
  }

  protected override miss(miss: number): void {
    this.#learner?.miss(miss);
  }

  protected override prefetch(reads: Int32Array, count: number): void {
    for (let i = 0; i < count; i++) if (reads[i] >= 0) this.#rows.prefetch(reads[i]);
  }

  protected hit(slot: number): void {
    const rows = this.#rows;
    const chunk = rows.writable(slot);
    const row = rowOf(slot);
    const state = chunk[row + STATE];
    const age = ageOf(chunk[row + STAMP], rows.clock);
    const history = reused(state, bucketOf(age), rows.entries);
    chunk[row + STATE] = (state & ~(STANDING | HISTORY)) | SETTLED | history;
    chunk[row + STAMP] = rows.tick();
    this.#learner?.hit(state, age, chunk[row + SIZE]);
    this.#endRequest(chunk[row + SIZE]);
  }

  protected insert(key: K, slot: number, size: number, cost: number): void {
    const hash = this.#hashOf(key);
    const bytes = Math.min(size, MAX_SIZE) | 0;
    const costScore = scoreOf(cost);
    const past = this.#learner?.admit(slot, hash) ?? SETTLED;
    this.#rows.add(slot, this.#rows.tick(), (costScore << COST_SHIFT) | past, bytes, hash);
    this.#endRequest(bytes);
  }

  /** For a cache without sizes or costs. The row is reused as it is, which spares the set of blocks two changes. */
  protected override replace(key: K, slot: number): void {
    const hash = this.#hashOf(key);
    const learner = this.#learner;
    learner?.bury(slot);
    const past = learner?.admit(slot, hash) ?? SETTLED;
    this.#rows.put(slot, this.#rows.tick(), past, 1, hash);
    this.#endRequest(1);
  }

  /** An overwrite makes an entry recent, but is no sign that anyone reads it. */
  protected update(slot: number, size: number, cost: number): void {
    const rows = this.#rows;
    const bytes = Math.min(size, MAX_SIZE) | 0;
    this.#learner?.discard(slot);
    const chunk = rows.writable(slot);
    const row = rowOf(slot);
    rows.bytes += bytes - chunk[row + SIZE];
    chunk[row + SIZE] = bytes;
    chunk[row + STATE] =
      (scoreOf(cost) << COST_SHIFT) | (chunk[row + STATE] & (STANDING | HISTORY));
    chunk[row + STAMP] = rows.tick();
    this.#endRequest(bytes);
  }

  protected remove(slot: number, evicted: boolean): void {
    if (evicted) this.#learner?.bury(slot);
    else this.#learner?.discard(slot);
    this.#rows.remove(slot);
  }

  protected move(from: number, to: number): void {
    this.#ranking = undefined;

    this.#learner?.noteMove();
    this.#rows.copy(this.#rows, from, to);
    this.#rows.remove(from);
  }

  protected victim(): number {
    if (this.#rows.entries === 0) return -1;
    this.#ranking = undefined;
    const room = this.roomFor(this.#rows.bytes);
    this.#learner ??= new Learner(this.#rows, this.#guard, room);
    this.#learner.room = room;
    return this.#learner.victim();
  }

  protected hottest(): Iterable<number> {
    const rows = this.#rows;
    const last = this.#ranking?.deref();
    if (last?.isCurrent(rows)) return last;
    // Before anything has been learned, uses over age is the best guess at the rate of hits.
    const score = (slot: number): number => {
      const state = rows.get(slot, STATE);
      const age = ageOf(rows.get(slot, STAMP), rows.clock);
      return scoreOf(1 + countOf(state)) - scoreOf(1 + age) + (state >> COST_SHIFT);
    };
    const ranking = new Ranking(rows, this.#learner?.scorer() ?? { score });
    this.#ranking = new WeakRef(ranking);
    return ranking;
  }

  protected reset(): void {
    this.#learner = undefined;
    this.#rows = new Rows();
  }

  protected override save(): Record<string, unknown> {
    return snapshotOf(this.image());
  }

  protected override load(saved: SavedState<K>): void {
    if (saved.has('lists')) {
      this.#rows = rowsFromTiers(saved, this.limits.maxBytes);
      this.#learner = undefined;
      return;
    }
    const fields = fieldsOf(saved);
    this.#adopt(checkedRows(new Rows(fields.part('rows')), saved), fields);
  }

  #hashOf(key: K): number {
    return key === this.#missed && key !== undefined ? this.#missedHash : hashKey(key);
  }

  #endRequest(size: number): void {
    this.#learner?.tick(size, this.hearsMisses);
  }

  /** Of what an earlier release has saved, only the rows are kept. */
  #adopt(rows: Rows, saved: Fields): void {
    const learned = saved.has('learning') ? saved.part('learning') : undefined;
    const guard = new Guard(learned || saved.has('guard') ? saved.part('guard') : undefined);
    const room = saved.has('room') ? roomFrom(saved.part('room')) : this.limits;
    this.#learner = learned && new Learner(rows, guard, room, learned);
    this.#guard = guard;
    this.#rows = rows;
  }
}

function imageOf({ maxEntries, maxBytes, isCrowded }: Room): Image {
  return { maxEntries, maxBytes, crowded: isCrowded ? 1 : undefined };
}

function roomFrom(saved: Fields): Room {
  return {
    maxEntries: saved.bound('maxEntries'),
    maxBytes: saved.bound('maxBytes'),
    isCrowded: saved.has('crowded'),
  };
}

/** A copy of `claimed`, which must have a sound row for each of the keys and for no other slot. */
function checkedRows(claimed: Rows, saved: SavedState<unknown>): Rows {
  const rows = new Rows();
  rows.clock = claimed.clock;
  for (let slot = 0; slot < saved.slots; slot++) {
    expectState(claimed.has(slot) === saved.isLive(slot));
    if (!claimed.has(slot)) continue;
    const state = claimed.get(slot, STATE);
    expectState((state & STANDING) !== 0 && classOf(state) < CLASSES);
    expectState(claimed.get(slot, SIZE) >= 0);
    rows.copy(claimed, slot, slot);
  }
  expectState(rows.entries === saved.entries && rows.entries === claimed.entries);
  expectState(rows.bytes === claimed.bytes && rows.end === claimed.end);
  return rows;
}
