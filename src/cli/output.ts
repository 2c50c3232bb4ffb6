// Everything that goes to standard output.

import { printable } from './printable.ts';

/** Large enough to make system calls rare, small enough to notice a closed pipe soon. */
const CHUNK_CHARACTERS = 64 * 1024;

/** What a terminal is taken to have if it does not say. */
const USUAL_COLUMNS = 80;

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

/** The columns of standard output, if that is a terminal. */
export function terminalWidth(): number | undefined {
  // A serial line, or a container's terminal, may report a width of 0.
  return process.stdout.isTTY ? process.stdout.columns || USUAL_COLUMNS : undefined;
}
