import { formatPercent } from '../figures.ts';
import { shortened } from '../printable.ts';
import { describeTrace, measuresOf, termsOf, type Measure } from './measures.ts';
import type { Simulation } from './replay.ts';

const OPTIMUM_NOTES = {
  optimal: 'optimal is what a policy would hit that knew every request to come.',
  bound: 'No policy can pass bound, even one that knew every request to come.',
};

/** The lines of a table for each kind of hit ratio, with sizes in rows and policies in columns. */
export function formatTable(simulation: Simulation): string[] {
  const { trace, maxHitRatio } = simulation;
  return [
    `${trace}: ${describeTrace(simulation)}`,
    ...measuresOf(simulation).flatMap((measure) => [
      '',
      `Hits in percent of ${measure.of}`,
      ...align(cellsOf(simulation, measure)),
    ]),
    '',
    '* marks the most in a row, unless all are equal.',
    OPTIMUM_NOTES[termsOf(simulation).optimum],
    ...(maxHitRatio === 0
      ? ['No key comes twice. Does each line hold a key and nothing else?']
      : []),
  ];
}

function cellsOf(simulation: Simulation, { ratios, optimum }: Measure): string[][] {
  const terms = termsOf(simulation);
  return [
    [terms.unit, ...simulation.policies.map((policy) => `${shortened(policy)} `), terms.optimum],
    ...simulation.sizes.map((size, row) => [
      terms.formatSize(size),
      ...formatRatios(ratios[row]),
      formatPercent(optimum[row]),
    ]),
  ];
}

function formatRatios(row: readonly number[]): string[] {
  const most = Math.max(...row);
  const isTie = row.every((ratio) => ratio === most);
  return row.map((ratio) => formatPercent(ratio) + (ratio === most && !isTie ? '*' : ' '));
}

function align(rows: readonly string[][]): string[] {
  const widths = rows[0].map((_, column) => Math.max(...rows.map((row) => row[column].length)));
  return rows.map((row) =>
    row
      .map((cell, column) => cell.padStart(widths[column]))
      .join('  ')
      .trimEnd(),
  );
}
