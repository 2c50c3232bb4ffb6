// Which keys an LRU cache of the same limits would hold, without a list of them.
//
// It would hold those used since some moment. So it is enough to count the keys and bytes last used
// in each stretch of time, and to let go of the oldest stretch when the later ones fill the limits.

import { FloatColumn } from '../../slots/column.ts';
import type { Image } from '../../slots/image.ts';
import type { Limits } from '../policy.ts';
import type { Fields } from './saved.ts';

// The numbers of a stretch.
const KEYS = 0;
const BYTES = 1;
/** Those of its keys that the real cache has evicted. */
const FORGONE = 2;
/** One is spare, so that no stretch lies in two pages. */
const NUMBERS = 4;

/** They fill two pages. With fewer, mistakes about the oldest add up to a debt that is not owed. */
const STRETCHES = 256;

/** Stretches are at most 2^22 requests long, so that together they fit in an age. */
const MAX_SHIFT = 22;

/** At the very end of its life a key is taken to be younger by so much, so that doubt favours LRU. */
const DOUBT = 2;

/** An LRU cache that knows its keys only by their ages. */
export class LruShadow {
  declare private readonly loads: FloatColumn;
  /** The length of a stretch, in octaves. */
  private shift = 0;
  /** The time from the start of the first stretch until now. */
  private now = 0;
  /** The oldest stretch of which anything is held. */
  private tail = 0;
  private entries = 0;
  private bytes = 0;
  private _forgone = 0;

  /** A new one has room for keys up to the age of `oldest`. */
  constructor(oldest: number, saved?: Fields) {
    const shift = Math.min(Math.max(0, 25 - Math.clz32(oldest)), MAX_SHIFT);
    this.loads = saved?.floats('loads') ?? new FloatColumn();
    this.shift = saved?.integer('shift', MAX_SHIFT) ?? shift;
    const latest = (STRETCHES << this.shift) - 1;
    this.now = saved?.integer('now', latest) ?? Math.min(oldest, latest);
    this.tail = saved?.integer('tail', this.now >> this.shift) ?? 0;
    this.entries = saved?.number('entries') ?? 0;
    this.bytes = saved?.number('bytes') ?? 0;
    this._forgone = saved?.number('forgone') ?? 0;
  }

  /** How many of its keys the real cache has evicted. Each may yet be a hit that only LRU has. */
  get forgone(): number {
    return this._forgone;
  }

  /** The age of its oldest key, to within a stretch. */
  get reach(): number {
    return this.now - (this.tail << this.shift);
  }

  image(): Image {
    return {
      loads: this.loads,
      shift: this.shift,
      now: this.now,
      tail: this.tail,
      entries: this.entries,
      bytes: this.bytes,
      forgone: this._forgone,
    };
  }

  /** Adds keys that were last used `age` ago. */
  add(age: number, entries: number, bytes: number): void {
    this.count(Math.max(0, this.now - age) >> this.shift, entries, bytes);
  }

  /** Whether it holds a key that was last used `age` ago. */
  holds(age: number, size: number, limits: Limits): boolean {
    const time = this.now - age;
    const stretch = time >> this.shift;
    return stretch > this.tail || (stretch === this.tail && this.holdsInTail(time, size, limits));
  }

  /** Takes out such a key. Returns whether it was held. */
  take(age: number, size: number, limits: Limits): boolean {
    const stretch = (this.now - age) >> this.shift;
    if (stretch < this.tail) return false;
    const isHeld = this.holds(age, size, limits);
    this.count(stretch, -1, -size);
    return isHeld;
  }

  /** Notes that the real cache has evicted a key of `age`, or with -1 that it has one again. */
  forgo(age: number, keys: number): void {
    const stretch = (this.now - age) >> this.shift;
    if (stretch < this.tail) return;
    this.loads.writable(NUMBERS * stretch)[NUMBERS * stretch + FORGONE] += keys;
    this._forgone += keys;
  }

  /** Lets one request pass, adds its key, and lets go of the stretches that have lost their room. */
  put(size: number, limits: Limits): void {
    const beginsStretch = (++this.now & ((1 << this.shift) - 1)) === 0;
    if (this.now >> this.shift === STRETCHES) this.rescale();
    const head = this.now >> this.shift;
    this.count(head, 1, size);
    while (beginsStretch && this.tail < head && this.isTailLost(limits)) this.dropTail();
  }

  private count(stretch: number, entries: number, bytes: number): void {
    const loads = this.loads.writable(NUMBERS * stretch);
    loads[NUMBERS * stretch + KEYS] += entries;
    loads[NUMBERS * stretch + BYTES] += bytes;
    this.entries += entries;
    this.bytes += bytes;
  }

  /** The other keys of the oldest stretch are taken to be spread evenly over it. */
  private holdsInTail(time: number, size: number, limits: Limits): boolean {
    const older = Math.min(1, (time + DOUBT) / (1 << this.shift) - this.tail);
    const keys = older * (this.inTail(KEYS) - 1);
    return !this.overflowsWithout(keys, older * (this.inTail(BYTES) - size), limits);
  }

  private isTailLost(limits: Limits): boolean {
    return this.overflowsWithout(this.inTail(KEYS), this.inTail(BYTES), limits);
  }

  private overflowsWithout(keys: number, bytes: number, limits: Limits): boolean {
    return this.entries - keys > limits.maxEntries || this.bytes - bytes > limits.maxBytes;
  }

  private inTail(number: number): number {
    return this.loads.get(NUMBERS * this.tail + number);
  }

  private dropTail(): void {
    this.entries -= this.inTail(KEYS);
    this.bytes -= this.inTail(BYTES);
    this._forgone -= this.inTail(FORGONE);
    this.tail++;
  }

  /** Moves the stretches in use to the front, and halves or doubles them to fill about half. */
  private rescale(): void {
    while (this.shift === MAX_SHIFT && this.tail < STRETCHES / 2) this.dropTail();
    const used = STRETCHES - this.tail;
    const end = NUMBERS * STRETCHES;
    // Both pages lie in one chunk, and each has to be asked for.
    this.loads.writable(end - 1);
    const loads = this.loads.writable(0);
    loads.copyWithin(0, NUMBERS * this.tail, end).fill(0, NUMBERS * used, end);
    this.now = used << this.shift;
    this.tail = 0;
    if (used > 0.75 * STRETCHES) {
      this.shift++;
      for (let at = NUMBERS; at < NUMBERS * used; at++) {
        loads[halfwayTo(at)] += loads[at];
        loads[at] = 0;
      }
    } else if (used < 0.25 * STRETCHES && this.shift > 0) {
      this.shift--;
      for (let at = 2 * NUMBERS * used - 1; at >= 0; at--) loads[at] = loads[halfwayTo(at)] / 2;
    }
  }
}

/** Where the number that is `at` belongs among stretches of twice the length. */
function halfwayTo(at: number): number {
  return NUMBERS * Math.floor(at / (2 * NUMBERS)) + (at % NUMBERS);
}
