import { MAX_ENTRIES } from '../../contract/limits.ts';
import type { Image } from '../../slots/image.ts';
import type { Rows } from './rows.ts';
import type { Fields } from './saved.ts';

/** Steps of the golden ratio round a circle of 2^30 are spread evenly, however many are taken. */
const CIRCLE = 2 ** 30;
const GOLDEN_STEP = 0x278dde6d;

/**
 * Draws samples, the same in every run. Neighbouring slots were often filled together and are
 * alike, so it jumps about rather than sweep.
 */
export class Sampler {
  private phase = 0;
  private hand = 0;

  constructor(saved?: Fields) {
    this.phase = saved?.integer('phase', CIRCLE - 1) ?? 0;
    this.hand = saved?.integer('hand', MAX_ENTRIES) ?? 0;
  }

  image(): Image {
    return { phase: this.phase, hand: this.hand };
  }

  /** The next of a sequence of whole numbers below `bound`. */
  below(bound: number): number {
    this.phase = (this.phase + GOLDEN_STEP) & (CIRCLE - 1);
    return (this.phase * (1 / CIRCLE) * bound) | 0;
  }

  /**
   * Each entry in turn. It stands in for a draw that met a free slot, where taking the next one in
   * use would favour the entries that follow a gap.
   */
  sweep(rows: Rows): number {
    return (this.hand = rows.after(this.hand));
  }
}
