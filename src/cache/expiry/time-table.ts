import type { Times } from '../../aof/format/record.ts';
import { fitting } from '../../slots/arrays.ts';

/** The times of an entry that has none. */
export const NO_TIMES: Times = { expiresAt: NaN, idleMs: NaN, usedAt: NaN, createdAt: NaN };

/** One number by slot, `NaN` where there is none. It takes no memory until a number is set. */
class Column {
  #numbers = new Float64Array(0);

  get(slot: number): number {
    return slot < this.#numbers.length ? this.#numbers[slot] : NaN;
  }

  /** Finds the memory that `set` will need. */
  reserve(slot: number, number: number): void {
    const { length } = this.#numbers;
    if (slot < length || Number.isNaN(number)) return;
    this.#numbers = fitting(this.#numbers, slot).fill(NaN, length);
  }

  set(slot: number, number: number): void {
    this.reserve(slot, number);
    if (slot < this.#numbers.length) this.#numbers[slot] = number;
  }
}

/** The {@link Times} of each slot. */
export class TimeTable {
  readonly expiresAt = new Column();
  readonly idleMs = new Column();
  readonly usedAt = new Column();
  readonly createdAt = new Column();

  get(slot: number): Times | undefined {
    return orNone({
      expiresAt: this.expiresAt.get(slot),
      idleMs: this.idleMs.get(slot),
      usedAt: this.usedAt.get(slot),
      createdAt: this.createdAt.get(slot),
    });
  }

  /** Finds the memory that `set` will need. */
  reserve(slot: number, times: Times): void {
    this.expiresAt.reserve(slot, times.expiresAt);
    this.idleMs.reserve(slot, times.idleMs);
    this.usedAt.reserve(slot, times.usedAt);
    this.createdAt.reserve(slot, times.createdAt);
  }

  set(slot: number, times: Times = NO_TIMES): void {
    this.expiresAt.set(slot, times.expiresAt);
    this.idleMs.set(slot, times.idleMs);
    this.usedAt.set(slot, times.usedAt);
    this.createdAt.set(slot, times.createdAt);
  }

  /** When the slot expires, by age or by idleness, or `Infinity`. */
  deadline(slot: number): number {
    const byAge = this.expiresAt.get(slot);
    const byIdleness = this.usedAt.get(slot) + this.idleMs.get(slot);
    if (Number.isNaN(byAge)) return Number.isNaN(byIdleness) ? Infinity : byIdleness;
    return byIdleness < byAge ? byIdleness : byAge;
  }
}

/** `times`, or `undefined` if there is nothing in them. */
export function orNone(times: Times): Times | undefined {
  const { expiresAt, usedAt, createdAt } = times;
  return Number.isNaN(expiresAt) && Number.isNaN(usedAt) && Number.isNaN(createdAt)
    ? undefined
    : times;
}

/** A deadline or a duration as {@link Times} holds it. */
export function finiteOrNaN(ms: number): number {
  return ms === Infinity ? NaN : ms;
}
