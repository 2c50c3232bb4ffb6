/** A whole number with its thousands marked, the same in every locale. */
export function formatCount(count: number): string {
  return count.toLocaleString('en-US');
}

/** A ratio from 0 to 1 in percent, without the sign. */
export function formatPercent(ratio: number): string {
  return (100 * ratio).toFixed(2);
}

/** As in `1 request` and `2,000 requests`. */
export function counted(count: number, noun: string, plural = `${noun}s`): string {
  return `${formatCount(count)} ${count === 1 ? noun : plural}`;
}

/** As in `1 entry` and `2,000 entries`. */
export function countEntries(count: number): string {
  return counted(count, 'entry', 'entries');
}

const BYTE_UNITS = ['B', 'kB', 'MB', 'GB', 'TB', 'PB'];

/** A size to three digits, in the decimal units that options take: `512 B`, `1.05 MB`. */
export function formatBytes(bytes: number): string {
  // Rounding comes first, or 999,999 bytes would be 1000 kB.
  const rounded = Number(bytes.toPrecision(3));
  const power = Math.max(
    0,
    BYTE_UNITS.findLastIndex((_, index) => rounded >= 1000 ** index),
  );
  return `${rounded / 1000 ** power} ${BYTE_UNITS[power]}`;
}

const TIME_UNITS = [
  ['y', 365 * 86_400],
  ['d', 86_400],
  ['h', 3600],
  ['m', 60],
  ['s', 1],
] as const;

/** A deadline may be any number, and the text has to fit a column. */
const MAX_YEARS = 99;

/** A time left in its two largest units, rounded down: `45s`, `2h 5m`, `7d`. */
export function formatTimeLeft(ms: number): string {
  const seconds = Math.floor(ms / 1000);
  const first = TIME_UNITS.findIndex(([, length]) => seconds >= length);
  if (first < 0) return '<1s';
  const [unit, length] = TIME_UNITS[first];
  const whole = Math.floor(seconds / length);
  if (whole > MAX_YEARS && unit === 'y') return `>${MAX_YEARS}y`;
  const finer = TIME_UNITS.at(first + 1);
  const rest = finer === undefined ? 0 : Math.floor((seconds % length) / finer[1]);
  return finer === undefined || rest === 0
    ? `${whole}${unit}`
    : `${whole}${unit} ${rest}${finer[0]}`;
}
