// Hits, cost and size are multiplied for every candidate of every eviction. They are kept as whole
// logarithms, which add up, and fit any order of magnitude into 16 bits.
//
// The top bits of a float are such a logarithm already. It is linear within each octave, so it
// keeps every order, and is at most 6% out, which is less than any estimate of hits is.

/** The score of a factor of two. */
export const OCTAVE = 256;

const FLOAT = new Float32Array(1);
const FLOAT_BITS = new Int32Array(FLOAT.buffer);
const DROPPED_BITS = 15;
const ONE = 127 * OCTAVE;
const LARGEST = 2 ** 127;

/** The score of a positive factor. */
export function scoreOf(factor: number): number {
  FLOAT[0] = factor < LARGEST ? factor : LARGEST;
  return (FLOAT_BITS[0] >> DROPPED_BITS) - ONE;
}

/** The factor that has `score`, near enough. */
export function factorOf(score: number): number {
  return score === 0 ? 1 : 2 ** (score / OCTAVE);
}
