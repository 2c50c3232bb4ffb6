// Hits, cost and size are multiplied for every candidate of every eviction. They are kept as whole
// logarithms, which add up, and fit any order of magnitude into a few bits.

/** A factor of two. One step is then 0.3%, far finer than anything is estimated. */
export const OCTAVE = 256;

/** Scores of single factors fit in 16 bits. */
const MAX_SCORE = 0x7fff;

/** The score of a positive factor. */
export function scoreOf(factor: number): number {
  if (factor === 1) return 0;
  return Math.max(-MAX_SCORE, Math.min(Math.round(OCTAVE * Math.log2(factor)), MAX_SCORE)) | 0;
}

/** The factor that has `score`. */
export function factorOf(score: number): number {
  return score === 0 ? 1 : 2 ** (score / OCTAVE);
}

/** Like `scoreOf` for a 32-bit whole number, but quick, as it is linear within each octave. */
export function roughScoreOf(whole: number): number {
  if (whole === 0) return 0;
  const zeros = Math.clz32(whole);
  return (30 - zeros) * OCTAVE + ((whole << zeros) >>> 23);
}
