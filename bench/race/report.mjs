import { describeSize, describeTarget, formatAmount, formatRange, formatRatio } from './labels.mjs';

const HEADINGS = ['contender', 'median', 'min', 'max', '÷ best peer', 'range', ''];

function remark(row, bestPeer) {
  if (row.skipped) return `skipped: ${row.skipped}`;
  if (row.failed) return 'FAILED';
  if (row.name === bestPeer) return 'best peer';
  if (row.role === 'floor') return 'floor';
  const remarks = row.role === 'extra' ? ['not judged'] : [];
  if (row.compactions !== undefined) remarks.push(`compactions: ${row.compactions}`);
  return remarks.join(', ');
}

function cells(row, { unit, bestPeer }) {
  const amounts = [row.median, row.min, row.max].map((amount) =>
    amount === undefined ? '' : formatAmount(amount, unit),
  );
  return [
    row.name,
    ...amounts,
    formatRatio(row.ratio),
    formatRange(row.ratios),
    remark(row, bestPeer),
  ];
}

function alignColumns(table) {
  const widths = HEADINGS.map((_, column) => Math.max(...table.map((line) => line[column].length)));
  return table.map(([name, ...rest]) => {
    const figures = rest.slice(0, -1).map((cell, index) => cell.padStart(widths[index + 1]));
    return [name.padEnd(widths[0]), ...figures, rest.at(-1)].join('   ').trimEnd();
  });
}

export function formatResult(result) {
  const body = [
    ...alignColumns([HEADINGS, ...result.rows.map((row) => cells(row, result))]),
    ...(result.note?.split('\n') ?? []),
    ...(result.target ? [describeTarget(result)] : []),
  ];
  return [
    `${result.name}: ${result.title} (${describeSize(result.size)})`,
    ...body.map((line) => `  ${line}`),
    ...result.rows.filter((row) => row.failed).map((row) => `\n${row.name} failed:\n${row.failed}`),
  ].join('\n');
}
