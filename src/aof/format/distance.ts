/**
 * How far `position` lies past `start`, where both are within one buffer.
 *
 * Positions in a file are doubles, and to V8 so is any number that is worked out from one. A single
 * such offset would turn every field that it passes through into a boxed double, for good, and
 * throw away all the code that had been compiled for them.
 */
export function distance(start: number, position: number): number {
  return (position - start) >>> 0;
}

/** Zero as a double. A field for positions starts with it, or V8 would recompile its users later. */
export const NO_POSITION = -0;
