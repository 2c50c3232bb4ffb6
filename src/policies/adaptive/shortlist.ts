import { MAX_ENTRIES } from '../../contract/limits.ts';
import type { Image } from '../../slots/image.ts';
import type { Rows } from './rows.ts';
import { Sampler } from './sampler.ts';
import type { Fields } from './saved.ts';

/** The runners-up of one eviction stand again in the next, which is worth many more draws. */
const KEPT = 3;

/** Tells the entries that are worth keeping by their higher scores. */
export interface Judge {
  /** `FREE` for a slot that is not in use. */
  score(slot: number): number;
}

/** The score of a free slot, which is above all others. */
export const FREE = 0x7fffffff;

/** Finds an entry with a low score, by looking at only a few. */
export class Shortlist {
  readonly #sampler: Sampler;
  /** The candidates, lowest score first. */
  readonly #slots = new Int32Array(KEPT + 1);
  readonly #scores = new Int32Array(KEPT + 1);
  #length = 0;
  #newest = 0;
  #victim = 0;

  constructor(saved?: Fields) {
    this.#sampler = new Sampler(saved?.part('sampler'));
    if (saved === undefined) return;
    this.#length = saved.integer('length', KEPT + 1);
    this.#newest = saved.integer('newest', MAX_ENTRIES);
    this.#victim = saved.integer('victim', MAX_ENTRIES);
    const slots = saved.part('slots');
    for (let i = 0; i <= KEPT; i++) this.#slots[i] = slots.integer(String(i), MAX_ENTRIES);
  }

  image(): Image {
    return {
      sampler: this.#sampler.image(),
      slots: Object.fromEntries(this.#slots.entries()),
      length: this.#length,
      newest: this.#newest,
      victim: this.#victim,
    };
  }

  /** Makes a new entry a candidate, since it is often the one that is worth least. */
  nominate(slot: number): void {
    this.#newest = slot;
  }

  /** The slot to evict, of `rows` that are not empty. */
  choose(rows: Rows, judge: Judge, draws: number): number {
    const slots = this.#slots;
    const sampler = this.#sampler;
    const standing = this.#length;
    this.#length = 0;
    for (let i = 1; i < standing; i++) this.#offer(slots[i], judge.score(slots[i]));
    this.#offer(this.#newest, judge.score(this.#newest));
    this.#offer(this.#victim + 1, judge.score(this.#victim + 1));
    const takesAll = rows.entries <= 2 * draws;
    for (let left = takesAll ? rows.entries : draws; left > 0; left--) {
      let slot = sampler.below(rows.end);
      let score = takesAll ? FREE : judge.score(slot);
      if (score === FREE) score = judge.score((slot = sampler.sweep(rows)));
      this.#offer(slot, score);
    }
    return (this.#victim = slots[0]);
  }

  #offer(slot: number, score: number): void {
    const slots = this.#slots;
    const scores = this.#scores;
    let at = this.#length;
    if (score >= (at > KEPT ? scores[KEPT] : FREE)) return;
    for (let i = 0; i < at; i++) if (slots[i] === slot) return;
    if (at > KEPT) at = KEPT;
    else this.#length++;
    for (; at > 0 && scores[at - 1] > score; at--) {
      slots[at] = slots[at - 1];
      scores[at] = scores[at - 1];
    }
    slots[at] = slot;
    scores[at] = score;
  }
}
