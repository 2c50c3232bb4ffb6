// Everything that goes to standard output.

import { printable } from './printable.ts';

/** Large enough to make system calls rare, small enough to notice a closed pipe soon. */
const CHUNK_CHARACTERS = 64 * 1024;

/** The option that every command with a result has. */
export interface JsonOption {
  readonly json?: boolean;
}

/** Prints what a command found or did: `result` under `--json`, otherwise `text`. */
export function printResult({ json }: JsonOption, result: object, text: string | string[]): void {
  const shown = json ? [JSON.stringify(result)] : [text].flat();
  process.stdout.write(shown.map((line) => `${printable(line)}\n`).join(''));
}

/** Prints `lines` no faster than they are read, and stops once nobody reads them. */
export async function printLines(lines: Iterable<string>): Promise<void> {
  for (const chunk of inChunks(lines)) {
    // The stream's own error listener reports a failure.
    const failure = await new Promise((resolve) => process.stdout.write(chunk, resolve));
    if (failure) return;
  }
}

/** Ends each of `lines`, and joins them into pieces that are worth a write. */
export function* inChunks(lines: Iterable<string>): Iterable<string> {
  let chunk = '';
  for (const line of lines) {
    chunk += `${line}\n`;
    if (chunk.length < CHUNK_CHARACTERS) continue;
    yield chunk;
    chunk = '';
  }
  if (chunk !== '') yield chunk;
}

/** As in `1 entry` and `2,000 entries`. */
export function countEntries(count: number): string {
  return `${count.toLocaleString('en-US')} ${count === 1 ? 'entry' : 'entries'}`;
}

/** As in `1 byte` and `2,000 bytes`. */
export function countBytes(count: number): string {
  return `${count.toLocaleString('en-US')} ${count === 1 ? 'byte' : 'bytes'}`;
}
