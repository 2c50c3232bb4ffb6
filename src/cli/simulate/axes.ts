// Where values lie along the axes of the chart.

/** A value on an axis that gets a grid line. */
export interface Tick {
  readonly value: number;
  readonly label: string;
}

/** An axis of any length. */
export interface Axis {
  /** From 0 at the left or the bottom, to 1. */
  readonly share: (value: number) => number;
  /** The labels of later ticks give way to those of earlier ones. */
  readonly ticks: readonly Tick[];
}

/** The steps that the hit axis may take, in percent. It takes the finest that will do. */
const HIT_STEPS = [0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5];
const MAX_HIT_STEPS = 10;

const GAP_TICKS = [0, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 30, 50, 75, 100];

/** A logarithmic axis with a tick at each of `sizes`, which ascend. */
export function sizeAxis(sizes: readonly number[], format: (size: number) => string): Axis {
  const span = Math.log(sizes[sizes.length - 1] / sizes[0]);
  return {
    share: (size) => (span === 0 ? 0.5 : Math.log(size / sizes[0]) / span),
    ticks: sizes.map((value) => ({ value, label: format(value) })),
  };
}

/** A linear axis that spans just `percents`: from 0, ratios of 90 to 95 would be one line. */
export function hitAxis(percents: readonly number[]): Axis {
  const [least, most] = [Math.min(...percents), Math.max(...percents)];
  const stepsOf = (step: number): number => Math.ceil(most / step) - Math.floor(least / step);
  const step =
    least === most ? 1 : (HIT_STEPS.find((each) => stepsOf(each) <= MAX_HIT_STEPS) ?? 10);
  const first = Math.floor(least / step);
  const steps = Math.max(1, stepsOf(step));
  return {
    share: (percent) => (percent / step - first) / steps,
    ticks: Array.from({ length: steps + 1 }, (_, index) => {
      const value = Number(((first + index) * step).toFixed(2));
      return { value, label: `${value}%` };
    }),
  };
}

/**
 * An axis for points behind the best, with 0 on top. It goes by the square root, so that a policy
 * that is 30 points behind leaves room to tell 0.2 from 1.
 */
export function gapAxis(gaps: readonly number[]): Axis {
  const widest = Math.max(...gaps);
  const end = widest === 0 ? 1 : (GAP_TICKS.find((tick) => tick >= widest) ?? 100);
  const between = GAP_TICKS.filter((tick) => tick > 0 && tick < end).reverse();
  return {
    share: (gap) => 1 - Math.sqrt(gap / end),
    ticks: [0, end, ...between].map((value) => ({ value, label: value ? `−${value}` : 'best' })),
  };
}
