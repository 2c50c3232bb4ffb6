import type { Times } from '../../aof/format/record.ts';
import { FloatColumn } from '../../slots/column.ts';
import type { Image, SavedFields } from '../../slots/image.ts';

/** The times of an entry that has none. */
export const NO_TIMES: Times = { expiresAt: NaN, idleMs: NaN, usedAt: NaN, createdAt: NaN };

const NAMES = ['expiresAt', 'idleMs', 'usedAt', 'createdAt'] as const;

/** In a column, zero says that there is no time. The time zero is kept as this. */
export const ZERO_TIME = -Number.MIN_VALUE;

/** One time by slot, `NaN` where there is none. It takes no memory until a time is set. */
class TimeColumn {
  numbers: FloatColumn | undefined;

  get(slot: number): number {
    const time = this.numbers === undefined ? 0 : this.numbers.get(slot);
    return time === 0 ? NaN : time === ZERO_TIME ? 0 : time;
  }

  set(slot: number, time: number): void {
    if (!Number.isNaN(time))
      (this.numbers ??= new FloatColumn()).set(slot, time === 0 ? ZERO_TIME : time);
    else if (!Number.isNaN(this.get(slot))) this.numbers?.set(slot, 0);
  }
}

/** The {@link Times} of each slot. */
export class TimeTable {
  readonly expiresAt = new TimeColumn();
  readonly idleMs = new TimeColumn();
  readonly usedAt = new TimeColumn();
  readonly createdAt = new TimeColumn();

  image(): Image {
    return Object.fromEntries(NAMES.map((name) => [name, this[name].numbers]));
  }

  resume(saved: SavedFields): void {
    for (const name of NAMES) if (saved.has(name)) this[name].numbers = saved.floats(name);
  }

  get(slot: number): Times | undefined {
    return orNone({
      expiresAt: this.expiresAt.get(slot),
      idleMs: this.idleMs.get(slot),
      usedAt: this.usedAt.get(slot),
      createdAt: this.createdAt.get(slot),
    });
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
    const byIdleness =
      this.idleMs.numbers === undefined ? NaN : this.usedAt.get(slot) + this.idleMs.get(slot);
    if (Number.isNaN(byAge)) return Number.isNaN(byIdleness) ? Infinity : byIdleness;
    return byIdleness < byAge ? byIdleness : byAge;
  }

  trim(slots: number): void {
    for (const name of NAMES) this[name].numbers?.truncate(slots);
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
