import { ageOf } from './history.ts';
import { type Rows, STAMP } from './rows.ts';

/** Tells the entries that are worth keeping by their higher scores, which are whole numbers. */
interface Judge {
  score(slot: number): number;
}

/** Most callers want one page of keys, which takes one pass over the entries and next to no memory. */
const FIRST_BATCH = 256;

/** Each further batch is this many times as long, so even the largest cache takes few. */
const GROWTH = 64;

/** One ranking, as far as it has been asked for, so that paging through it takes no further passes. */
export class Ranking implements Iterable<number> {
  declare private readonly rows: Rows;
  declare private readonly clock: number;
  declare private readonly entries: number;
  private readonly slots: number[] = [];
  declare private readonly rest: Iterator<number>;
  private isSound = true;

  constructor(rows: Rows, judge: Judge) {
    this.rows = rows;
    this.clock = rows.clock;
    this.entries = rows.entries;
    this.rest = rank(rows, judge);
  }

  /** Whether no entry of `rows` has been used, added or removed since. */
  isCurrent(rows: Rows): boolean {
    const isSame = rows === this.rows && rows.clock === this.clock && rows.entries === this.entries;
    return isSame && this.isSound;
  }

  *[Symbol.iterator](): Iterator<number> {
    for (let i = 0; i < this.entries; i++) {
      if (i === this.slots.length) {
        // A throw ends the generator.
        this.isSound = false;
        const next = this.rest.next();
        if (next.done === true) return;
        this.slots.push(next.value);
        this.isSound = true;
      }
      yield this.slots[i];
    }
  }
}

/** The slots by falling score, and the more recent first among equals. They must not change. */
function* rank(rows: Rows, judge: Judge): Generator<number> {
  let lastMerit = Infinity;
  let lastSlot = -1;
  for (let left = rows.entries, size = FIRST_BATCH; left > 0; left -= size, size *= GROWTH) {
    const best = new Best(Math.min(size, left));
    for (let seen = 0, slot = -1; seen < rows.entries; seen++) {
      slot = rows.after(slot);
      const merit = judge.score(slot) - ageOf(rows.get(slot, STAMP), rows.clock) / 2 ** 31;
      if (isBehind(merit, slot, lastMerit, lastSlot)) best.offer(merit, slot);
    }
    lastMerit = best.merits[0];
    lastSlot = best.slots[0];
    yield* best.sorted();
  }
}

function isBehind(merit: number, slot: number, otherMerit: number, otherSlot: number): boolean {
  return merit < otherMerit || (merit === otherMerit && slot > otherSlot);
}

/** The best of the slots that it is offered, in a heap with the worst of them on top. */
class Best {
  declare readonly merits: Float64Array;
  declare readonly slots: Int32Array;

  constructor(size: number) {
    this.merits = new Float64Array(size).fill(-Infinity);
    this.slots = new Int32Array(size).fill(-1);
  }

  offer(merit: number, slot: number): void {
    const { merits, slots } = this;
    if (isBehind(merits[0], slots[0], merit, slot)) this.replaceTop(merit, slot, slots.length);
  }

  /** The slots, best first. This uses up the heap. */
  sorted(): Int32Array {
    const { merits, slots } = this;
    for (let last = slots.length - 1; last > 0; last--) {
      const worst = slots[0];
      this.replaceTop(merits[last], slots[last], last);
      slots[last] = worst;
    }
    return slots.filter((slot) => slot >= 0);
  }

  private replaceTop(merit: number, slot: number, size: number): void {
    const { merits, slots } = this;
    let at = 0;
    for (let child = 1; child < size; child = 2 * at + 1) {
      const right = child + 1;
      if (right < size && isBehind(merits[right], slots[right], merits[child], slots[child]))
        child++;
      if (!isBehind(merits[child], slots[child], merit, slot)) break;
      merits[at] = merits[child];
      slots[at] = slots[child];
      at = child;
    }
    merits[at] = merit;
    slots[at] = slot;
  }
}
