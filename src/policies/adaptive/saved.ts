// Each part of the policy describes itself once, as an image, and resumes from the fields of one.
// A snapshot is that same image with arrays in place of its columns.

import { Column, FloatColumn, IntColumn } from '../../slots/column.ts';
import { expectState, type Image, type SavedFields } from '../../slots/image.ts';

/** The fields of an image, from a checkpoint or from a snapshot. */
export interface Fields extends Pick<
  SavedFields,
  'has' | 'integer' | 'number' | 'bound' | 'ints' | 'floats'
> {
  part(name: string): Fields;
}

/** A copy of `image` that a codec can store. */
export function snapshotOf(image: Image): Record<string, unknown> {
  const copy: Record<string, unknown> = {};
  for (const [name, part] of Object.entries(image)) {
    if (part instanceof Column) copy[name] = numbersOf(part as IntColumn | FloatColumn);
    else if (typeof part === 'object') copy[name] = snapshotOf(part as Image);
    else if (part !== undefined) copy[name] = part;
  }
  return copy;
}

/** Reads what {@link snapshotOf} returned. */
export function fieldsOf(snapshot: SavedFields): Fields {
  return {
    has: (name) => snapshot.has(name),
    integer: (name, max) => snapshot.integer(name, max),
    number: (name) => snapshot.number(name),
    bound: (name) => snapshot.bound(name),
    part: (name) => fieldsOf(snapshot.part(name)),
    ints: (name) => IntColumn.of(snapshot.array(name, Int32Array)),
    floats(name) {
      const numbers = snapshot.array(name, Float64Array);
      expectState(numbers.every(Number.isFinite));
      return FloatColumn.of(numbers);
    },
  };
}

function numbersOf(column: IntColumn | FloatColumn): Int32Array | Float64Array {
  let { length } = column;
  while (length > 0 && column.get(length - 1) === 0) length--;
  return column.toArray(length);
}
