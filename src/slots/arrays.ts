/** The typed arrays that hold per-slot state. */
export type SlotArray = Uint8Array | Uint16Array | Uint32Array | Int32Array | Float64Array;

const FIRST_CAPACITY = 16;

/**
 * How many slots to make room for so that `slot` fits: double the present number, but stop at
 * `expected` while that is enough, so that a full cache wastes nothing.
 */
export function capacityFor(slot: number, present: number, expected = Infinity): number {
  const doubled = Math.max(FIRST_CAPACITY, present * 2, slot + 1);
  return slot < expected ? Math.min(doubled, expected) : doubled;
}

/**
 * `array` if it has `length` places, or else a copy that has; the new ones hold zero. So a
 * structure of several arrays can try again after memory ran out half-way through them.
 */
export function extended<T extends SlotArray>(array: T, length: number): T {
  if (array.length >= length) return array;
  const copy = new (array.constructor as new (length: number) => T)(length);
  copy.set(array);
  return copy;
}

/** `array` itself if it has a place for `slot`, otherwise a longer copy that has. */
export function fitting<T extends SlotArray>(array: T, slot: number): T {
  return slot < array.length ? array : extended(array, capacityFor(slot, array.length));
}
