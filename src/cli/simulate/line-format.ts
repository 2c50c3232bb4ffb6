import type { Request } from './trace.ts';

/** One way to write a trace. An instance reads one file. */
export interface LineFormat {
  /** The request on a line, or `undefined` if the line is to be left out. Throws at a bad one. */
  parse(text: string, number: number): Request | undefined;
  /** What the user should know of the lines that were left out. */
  notes(): string[];
  /** The complaint about a file without requests. */
  readonly whenEmpty: string;
}

/** Each line is a key. */
export const PLAIN_KEYS: LineFormat = {
  parse: (key) => ({ key }),
  notes: () => [],
  whenEmpty: 'It has no keys. Give one key per line.',
};
