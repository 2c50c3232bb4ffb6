// Phrases that the tables and the chart share, so that the two cannot disagree.

const TIME_UNITS = [
  ['s', 1e9],
  ['ms', 1e6],
  ['µs', 1e3],
];

const threeDigits = (number) => (number >= 99.95 ? number.toFixed(0) : number.toPrecision(3));

export function formatAmount(amount, unit) {
  if (unit === 'bytes') return `${threeDigits(amount)} B`;
  const [symbol, ns] = TIME_UNITS.find(([, ns]) => amount >= ns) ?? ['ns', 1];
  return `${threeDigits(amount / ns)} ${symbol}`;
}

export const formatRatio = (ratio) => (ratio === undefined ? '' : `${ratio.toFixed(2)}×`);

export function describeSize({ entries, operations }) {
  const held = `${entries.toLocaleString('en')} entries`;
  return operations ? `${held}, ${operations.toLocaleString('en')} operations` : held;
}

export function describeTarget({ target, verdict }) {
  const below = target.below ? ` and below ${target.below}` : '';
  return `Target: at most ${formatRatio(target.ratio)} the best peer${below}: ${verdict}`;
}

export function describeRun({ rounds, quick }) {
  const sampling = rounds === 1 ? 'One round' : `Medians of ${rounds} rounds`;
  return `${sampling}${quick ? ' at reduced sizes' : ''}; lower is better`;
}
