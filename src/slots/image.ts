// An image is how a structure describes itself to a checkpoint: a tree of plain values, in which
// columns stand as they are. Taking one copies nothing, and neither does resuming from one.

import type { SlotArray } from './arrays.ts';
import { Column, FloatColumn, IntColumn, type Saved } from './column.ts';
import { pagesOf, type PageSink, type PageSource, type StoredColumn } from './page-directory.ts';

/** No column is longer: it has four words for each of the most entries, with room to spare. */
const MAX_PAGES = 2 ** 20;

/** The state of a structure. */
export interface Image {
  readonly [name: string]: Image | Column | Uint8Array | number | string | undefined;
}

/** Throws unless saved state meets `condition`. */
export function expectState(condition: boolean): asserts condition {
  if (!condition) throw new Error('The saved state does not fit this policy or these entries.');
}

/** All the columns of `image`. */
export function columnsOf(image: Image): Column[] {
  return Object.values(image).flatMap((part) =>
    part instanceof Column ? [part] : isBranch(part) ? columnsOf(part) : [],
  );
}

/**
 * Fixes `image` as it is now. The result writes its columns, yielding after each page, and returns
 * a tree in which a {@link StoredColumn} stands for each.
 */
export function freezeImage(image: Image, sink: PageSink): Generator<void, object> {
  const parts = Object.entries(image).map(([name, part]) => {
    const writing =
      part instanceof Column ? part.freeze(sink) : isBranch(part) && freezeImage(part, sink);
    return { name, part, writing };
  });
  return writeParts(parts);
}

function* writeParts(
  parts: readonly { name: string; part: Image[string]; writing: Generator<void, object> | false }[],
): Generator<void, object> {
  const stored: Record<string, unknown> = {};
  for (const { name, part, writing } of parts) {
    if (part !== undefined) stored[name] = writing ? yield* writing : part;
  }
  return stored;
}

function isBranch(part: Image[string]): part is Image {
  return typeof part === 'object' && !(part instanceof Column) && !ArrayBuffer.isView(part);
}

/** Saved fields, which are checked as they are read. */
export class SavedFields {
  declare private readonly fields: Record<string, unknown>;
  declare private readonly source: PageSource | undefined;

  /** Only with a `source` can there be columns among the fields. */
  constructor(state: unknown, source?: PageSource) {
    expectState(typeof state === 'object' && state !== null);
    this.fields = state as Record<string, unknown>;
    this.source = source;
  }

  get names(): string[] {
    return Object.keys(this.fields);
  }

  has(name: string): boolean {
    return this.fields[name] !== undefined;
  }

  /** A whole number from 0 to `max`. */
  integer(name: string, max = Number.MAX_SAFE_INTEGER): number {
    const value = this.fields[name];
    expectState(typeof value === 'number' && Number.isInteger(value) && value >= 0 && value <= max);
    return value;
  }

  /** A finite number. */
  number(name: string): number {
    const value = this.bound(name);
    expectState(Number.isFinite(value));
    return value;
  }

  /** A number that may be infinite. */
  bound(name: string): number {
    const value = this.fields[name];
    expectState(typeof value === 'number' && !Number.isNaN(value));
    return value;
  }

  text(name: string): string {
    const value = this.fields[name];
    expectState(typeof value === 'string');
    return value;
  }

  /** The fields of a part that was saved as an object of its own. */
  part(name: string): SavedFields {
    return new SavedFields(this.fields[name], this.source);
  }

  /** A typed array of the given class, from any realm. */
  array<T extends SlotArray>(name: string, type: new (length: number) => T): T {
    const value = this.fields[name];
    const isOfType = (value as Partial<T> | undefined)?.[Symbol.toStringTag] === type.name;
    expectState(ArrayBuffer.isView(value) && isOfType);
    return value as T;
  }

  /** A column whose pages are read as they are needed. */
  ints(name: string): IntColumn {
    return new IntColumn(this.column(name));
  }

  /** Like `ints`. */
  floats(name: string): FloatColumn {
    return new FloatColumn(this.column(name));
  }

  private column(name: string): Saved {
    const stored = this.fields[name] as StoredColumn;
    const addresses = 'parts' in stored ? stored.parts : stored;
    expectState(this.source !== undefined && Array.isArray(addresses));
    expectState(Number.isInteger(pagesOf(stored)) && pagesOf(stored) <= MAX_PAGES);
    return { stored, source: this.source };
  }
}
