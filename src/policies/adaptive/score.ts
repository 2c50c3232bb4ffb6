// Hits, cost and size are multiplied for every candidate of every eviction. They are kept as whole
// logarithms, which add up, and fit any order of magnitude into 16 bits.
//
// The top bits of a float are such a logarithm already. It is linear within each octave, so it
// keeps every order, and is at most 6% out, which is less than any estimate of hits is.

/** The score of a factor of two. */
export const OCTAVE = 256;

/** As many as leave any sum of fine scores well within a word. */
export const FINE_BITS = 12;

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

/** Like {@link scoreOf}, with {@link FINE_BITS} more bits. */
export function fineScoreOf(factor: number): number {
  FLOAT[0] = factor;
  return (FLOAT_BITS[0] >> (DROPPED_BITS - FINE_BITS)) - (ONE << FINE_BITS);
}

/** The factor that has `score`, near enough. */
export function factorOf(score: number): number {
  return score === 0 ? 1 : 2 ** (score / OCTAVE);
}
