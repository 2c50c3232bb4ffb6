// What `stats` prints without `--json`.

import { formatBytes, formatCount, formatPercent } from '../figures.ts';
import { formatKey } from '../keys.ts';
import { printable, shortened } from '../printable.ts';
import type { Inventory, Share, Span } from './inventory.ts';

const SPAN_NAMES: Readonly<Record<Span, string>> = {
  minute: 'within a minute',
  hour: 'in 1 to 60 minutes',
  day: 'in 1 to 24 hours',
  later: 'in over a day',
  never: 'never',
};

/** All that `stats` has found. */
export interface Report extends Inventory {
  /** By their names in `stats()`. */
  readonly figures: Readonly<Record<string, number>>;
  /** `null` if damage has hidden it. */
  readonly codec: string | null;
}

/** The figures, and a table for each part of the inventory that is not empty. */
export function reportLines(report: Report): string[] {
  const { figures, codec, expiry, distinctTags, tags, largest } = report;
  const named = [
    ...Object.entries(figures).map(([name, value]) => [name, formatFigure(name, value)]),
    ['codec', printable(codec ?? 'unknown')],
  ];
  const width = Math.max(...named.map(([name]) => name.length));
  const spans = (Object.keys(SPAN_NAMES) as Span[]).filter((span) => expiry[span].entries > 0);
  const ofAll = `, the ${tags.length} most used of ${formatCount(distinctTags)}`;
  return [
    ...named.map(([name, text]) => `${name.padEnd(width)}  ${text}`),
    ...table(
      'Expiry',
      spans.map((span) => [...cellsOf(expiry[span]), SPAN_NAMES[span]]),
    ),
    ...table(
      `Tags${distinctTags > tags.length ? ofAll : ''}`,
      tags.map((share) => [...cellsOf(share), shortened(share.tag)]),
    ),
    ...table(
      'Largest',
      largest.map(({ key, bytes }) => [formatBytes(bytes), shortened(formatKey(key))]),
    ),
  ];
}

/** The bare number comes first, where scripts look for it. */
function formatFigure(name: string, value: number): string {
  const bare = String(Number(value.toFixed(4)));
  if (name === 'hitRate') return `${bare} (${formatPercent(value)}%)`;
  return /bytes$/i.test(name) ? `${bare} (${formatBytes(value)})` : bare;
}

function cellsOf({ entries, bytes }: Share): string[] {
  return [formatCount(entries), formatBytes(bytes)];
}

/** The last cell of a row is a name, whose width need not be known. */
function table(title: string, rows: readonly string[][]): string[] {
  if (rows.length === 0) return [];
  const widths = rows[0].slice(0, -1).map((_, i) => Math.max(...rows.map((row) => row[i].length)));
  const line = (row: string[]): string =>
    row.map((cell, i) => `  ${cell.padStart(widths.at(i) ?? 0)}`).join('');
  return ['', title, ...rows.map(line)];
}
