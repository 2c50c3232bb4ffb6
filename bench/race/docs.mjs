// The table and the chart of docs/performance.md. They show figures, and no targets.
import { readFileSync, writeFileSync } from 'node:fs';
import { drawChart } from './chart.mjs';
import { formatAmount, formatRange } from './labels.mjs';

const PAGE = new URL('../../docs/performance.md', import.meta.url);
const CHART = new URL('../../docs/performance.svg', import.meta.url);

const HEADINGS = ['Work', 'Policy', 'aof-cache', 'Best peer', 'Ratio', 'Range', 'Others'];
const POLICIES = {
  'aof-cache': "`'lru'`",
  'aof-cache-default': 'default',
  'aof-cache-shared': 'default',
  'aof-cache-defined': 'defined',
};
const RIGHT_ALIGNED = new Set(['aof-cache', 'Ratio']);

function cells({ title, unit, rows, bestPeer }) {
  const amount = (row) => (row.median === undefined ? '' : formatAmount(row.median, unit));
  const named = (row) => `${row.name} ${amount(row)}`;
  const [subject, ...rest] = rows;
  const others = rest.filter((row) => row.median !== undefined).sort((a, b) => a.median - b.median);
  return [
    title,
    POLICIES[subject.name],
    amount(subject),
    others
      .filter(({ name }) => name === bestPeer)
      .map(named)
      .join(''),
    subject.ratio?.toFixed(2) ?? '',
    formatRange(subject.ratios),
    others
      .filter(({ name }) => name !== bestPeer)
      .map(named)
      .join(', '),
  ];
}

/** In Markdown, aligned as Prettier would have it. */
export function formatTable({ results }) {
  const body = results.map(cells);
  const columns = HEADINGS.map((heading, column) => {
    const texts = body.map((line) => line[column]);
    const width = Math.max(heading.length, ...texts.map(({ length }) => length));
    const isRight = RIGHT_ALIGNED.has(heading);
    const rule = '-'.repeat(width - 1) + (isRight ? ':' : '-');
    return [heading, rule, ...texts].map((text) =>
      isRight ? text.padStart(width) : text.padEnd(width),
    );
  });
  return columns[0]
    .map((_, line) => `| ${columns.map((texts) => texts[line]).join(' | ')} |`)
    .join('\n');
}

/** Replaces the chart, and the first table of the page. */
export function updateDocs(race) {
  const page = readFileSync(PAGE, 'utf8');
  writeFileSync(
    PAGE,
    page.replace(/^(\|.*\n)+/m, () => `${formatTable(race)}\n`),
  );
  writeFileSync(CHART, drawChart(race));
}
