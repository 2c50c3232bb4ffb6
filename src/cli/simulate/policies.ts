import type { PolicyName } from '../../index.ts';

/** A policy that makes room by itself. */
export type EvictingPolicy = Exclude<PolicyName, 'none'>;

/** How a curve is drawn. `marker` is an SVG path around the origin. */
export interface CurveStyle {
  readonly colour: string;
  readonly marker?: string;
  readonly dashes?: string;
}

/**
 * Every evicting policy, in the order of the table. The colours are those of Okabe and Ito, which
 * colour-blind readers can tell apart, with grey for their faint yellow. Markers repeat the
 * distinction.
 */
export const CURVE_STYLES: Readonly<Record<EvictingPolicy, CurveStyle>> = {
  adaptive: { colour: '#000000', marker: 'M-4 0a4 4 0 1 0 8 0a4 4 0 1 0-8 0z' },
  lru: { colour: '#0072b2', marker: 'M-4-4h8v8h-8z' },
  fifo: { colour: '#8c8c8c', marker: 'M0-5l5 9h-10z' },
  lfu: { colour: '#e69f00', marker: 'M0 5l5-9h-10z' },
  sieve: { colour: '#009e73', marker: 'M0-5l5 5l-5 5l-5-5z' },
  s3fifo: { colour: '#d55e00', marker: 'M-4-4l8 8m0-8l-8 8' },
  lirs: { colour: '#cc79a7', marker: 'M0-6v12m-6-6h12' },
  tinylfu: { colour: '#56b4e9', marker: 'M5 0l-9 5v-10z' },
};

/** The names of the evicting policies. */
export const EVICTING_POLICIES = Object.keys(CURVE_STYLES) as readonly EvictingPolicy[];
