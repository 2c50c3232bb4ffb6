/**
 * Lays out rows of `{ trace, size, values }` under `columns`, with a last row of means. A value
 * that is NaN is unknown, and left out of its mean.
 */
export function formatTable(columns, rows, { terms, markdown, signed = false }) {
  const cells = (values) => formatPoints(values, signed);
  const means = columns.map((_, i) => mean(rows.map(({ values }) => values[i])));
  const lines = [
    ['trace', terms.unit, ...columns],
    ...rows.map((row) => [row.trace, terms.formatSize(row.size), ...cells(row.values)]),
    ['mean', '', ...cells(means)],
  ];
  return layOut(lines, markdown);
}

/** Each of `values` to two decimals, or nothing for NaN. */
export function formatPoints(values, signed) {
  const number = new Intl.NumberFormat('en-US', {
    minimumFractionDigits: 2,
    maximumFractionDigits: 2,
    signDisplay: signed ? 'exceptZero' : 'auto',
  });
  return values.map((each) => (Number.isNaN(each) ? '' : number.format(each)));
}

/** Rows of texts as a table, of which the first is the heading. */
export function layOut(rows, markdown) {
  const lines = align(rows);
  if (!markdown) return lines.map((line) => line.join('  ')).join('\n');
  const rule = lines[0].map(({ length }, i) => (i === 0 ? '-' : ':').padStart(length, '-'));
  return lines
    .toSpliced(1, 0, rule)
    .map((line) => `| ${line.join(' | ')} |`)
    .join('\n');
}

function mean(values) {
  const known = values.filter((value) => !Number.isNaN(value));
  return known.reduce((sum, value) => sum + value, 0) / known.length;
}

function align(lines) {
  const widths = lines[0].map((_, i) => Math.max(...lines.map((line) => line[i].length)));
  return lines.map((line) =>
    line.map((cell, i) => (i === 0 ? cell.padEnd(widths[i]) : cell.padStart(widths[i]))),
  );
}
