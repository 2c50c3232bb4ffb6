import { formatCount, formatPercent } from './figures.ts';
import type { Result, Simulation } from './replay.ts';

/** The size of the trace, and the most that any cache could make of it. */
export function describeTrace({ requests, distinctKeys, maxHitRatio }: Simulation): string {
  const counts = `${counted(requests, 'request')} for ${counted(distinctKeys, 'distinct key')}`;
  return `${counts}. With room for all, ${formatPercent(maxHitRatio)}% would hit.`;
}

/** The lines of a table of hit ratios, with a row for each size and a column for each policy. */
export function formatTable(simulation: Simulation): string[] {
  const { trace, sizes, policies, results, maxHitRatio } = simulation;
  const rows = sizes.map((size) => [
    formatCount(size),
    ...formatRatios(results.filter(({ entries }) => entries === size)),
  ]);
  const header = ['entries', ...policies.map((policy) => `${policy} `)];
  return [
    `${trace}: ${describeTrace(simulation)}`,
    '',
    ...align([header, ...rows]),
    '',
    'Hits in percent of requests. * marks the most in a row, unless all are equal.',
    ...(maxHitRatio === 0
      ? ['No key comes twice. Does each line hold a key and nothing else?']
      : []),
  ];
}

function counted(count: number, noun: string): string {
  return `${formatCount(count)} ${noun}${count === 1 ? '' : 's'}`;
}

function formatRatios(row: readonly Result[]): string[] {
  const most = Math.max(...row.map(({ hits }) => hits));
  const isTie = row.every(({ hits }) => hits === most);
  return row.map(
    ({ hits, hitRatio }) => formatPercent(hitRatio) + (hits === most && !isTie ? '*' : ' '),
  );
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
