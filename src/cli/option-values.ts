// Readers for the values of options. Commander puts the option's name before each complaint.

import { bytesIn } from '../contract/size.ts';
import { InvalidArgumentError } from 'commander';
import { toPositiveMs } from '../contract/duration.ts';
import { messageOf } from '../contract/errors.ts';

/** A whole number. */
export function parseCount(text: string): number {
  if (/^\d+$/.test(text)) return Number(text);
  throw new InvalidArgumentError('Give a whole number, in digits only.');
}

/** The bytes in a size such as `4096`, `500kB` or `64MiB`. */
export function parseSize(text: string): number {
  const bytes = bytesIn(text);
  if (bytes !== undefined) return bytes;
  throw new InvalidArgumentError('Give a size such as 4096, 500kB or 64MiB.');
}

/** The milliseconds in a duration. A bare number is refused: to many it would mean seconds. */
export function parseDuration(text: string): number {
  try {
    return toPositiveMs('The duration', text === 'Infinity' ? Infinity : text);
  } catch {
    throw new InvalidArgumentError('Give a duration above zero: 250ms, 30s, 5m, 2h, 7d, Infinity.');
  }
}

/** A regular expression, without slashes or flags. */
export function parsePattern(text: string): RegExp {
  try {
    return new RegExp(text);
  } catch (error) {
    throw new InvalidArgumentError(`${messageOf(error)}.`);
  }
}

/** Collects an option that may be repeated. */
export function collect(text: string, earlier: readonly string[] = []): string[] {
  return [...earlier, text];
}
