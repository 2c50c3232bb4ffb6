import { MAX_ENTRIES } from '../contract/limits.ts';
import type { SlotArray } from '../slots/arrays.ts';

/** Throws unless a snapshot meets `condition`. */
export function expectState(condition: boolean): asserts condition {
  if (!condition) throw new Error('The saved state does not fit this policy or these entries.');
}

/** Saved fields, which are checked as they are read. */
export class SavedFields {
  readonly #fields: Record<string, unknown>;

  constructor(state: unknown) {
    expectState(typeof state === 'object' && state !== null);
    this.#fields = state as Record<string, unknown>;
  }

  /** A whole number from 0 to `max`. */
  integer(name: string, max = Number.MAX_SAFE_INTEGER): number {
    const value = this.#fields[name];
    expectState(typeof value === 'number' && Number.isInteger(value) && value >= 0 && value <= max);
    return value;
  }

  /** A finite number. */
  number(name: string): number {
    const value = this.#fields[name];
    expectState(typeof value === 'number' && Number.isFinite(value));
    return value;
  }

  /** The fields of a part that was saved as an object of its own. */
  part(name: string): SavedFields {
    return new SavedFields(this.#fields[name]);
  }

  /** A typed array of the given class, from any realm. */
  array<T extends SlotArray>(name: string, type: new (length: number) => T): T {
    const value = this.#fields[name];
    expectState(ArrayBuffer.isView(value) && (value as T)[Symbol.toStringTag] === type.name);
    return value as T;
  }
}

/** A snapshot of a built-in policy, with the keys that it orders. */
export class SavedState<K> extends SavedFields {
  /** One more than the highest slot in use. */
  readonly slots: number;
  /** The key in each slot. */
  readonly keys: readonly (K | undefined)[];
  /** How many slots are in use. */
  readonly entries: number;

  /** `keys` are the cache's own, for a snapshot that was taken without them. */
  constructor(state: unknown, keys?: readonly (K | undefined)[]) {
    super(state);
    this.slots = this.integer('slots', MAX_ENTRIES);
    const found = keys ?? (state as { keys?: unknown }).keys;
    expectState(Array.isArray(found));
    this.keys = found as (K | undefined)[];
    this.entries = 0;
    for (let slot = 0; slot < this.keys.length; slot++) if (this.isLive(slot)) this.entries++;
  }

  isLive(slot: number): boolean {
    return this.keys[slot] !== undefined;
  }
}
