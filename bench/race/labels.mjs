// Phrases that the tables and the chart share, so that the two cannot disagree.

/** The symbols for each unit of measurement, largest first. */
const SCALES = {
  ns: Object.entries({ s: 1e9, ms: 1e6, µs: 1e3, ns: 1 }),
  bytes: Object.entries({ MB: 1e6, KB: 1e3, B: 1 }),
};

const threeDigits = (number) => (number >= 99.95 ? number.toFixed(0) : number.toPrecision(3));

export function formatAmount(amount, unit) {
  const [symbol, size] = SCALES[unit].find(([, size]) => amount >= size) ?? SCALES[unit].at(-1);
  return `${threeDigits(amount / size)} ${symbol}`;
}

export const formatRatio = (ratio) => (ratio === undefined ? '' : `${ratio.toFixed(2)}×`);

/** The least and the greatest of the ratios of single rounds. */
export const formatRange = (ratios) =>
  ratios ? `${Math.min(...ratios).toFixed(2)} to ${Math.max(...ratios).toFixed(2)}` : '';

export function describeSize({ entries, operations, bytes }) {
  if (bytes) return formatAmount(bytes, 'bytes');
  const held = `${entries.toLocaleString('en')} entries`;
  return operations ? `${held}, ${operations.toLocaleString('en')} operations` : held;
}

export function describeTarget({ target, unit, verdict }) {
  const { ratio, amount } = target;
  const most = ratio ? `${formatRatio(ratio)} the best peer` : formatAmount(amount, unit);
  return `Target: at most ${most}: ${verdict}`;
}

export function describeRun({ rounds, quick }) {
  const sampling = rounds === 1 ? 'One round' : `Medians of ${rounds} rounds`;
  return `${sampling}${quick ? ' at reduced sizes' : ''}; lower is better`;
}
