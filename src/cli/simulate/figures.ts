/** A whole number with its thousands marked, the same in every locale. */
export function formatCount(count: number): string {
  return count.toLocaleString('en-US');
}

/** A ratio from 0 to 1 in percent, without the sign. */
export function formatPercent(ratio: number): string {
  return (100 * ratio).toFixed(2);
}
