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

/** Lines, among which a run that is too long for memory stands as a stream of its own. */
export type Lines = Iterable<string | AsyncIterable<string>>;

/** Prints `lines` no faster than they are read, and stops once nobody reads them. */
export function printLines(lines: Lines): Promise<void> {
  return printChunks(inChunks(lines));
}

/** Likewise, for text or bytes as they are. */
export async function printChunks(chunks: AsyncIterable<string | Uint8Array>): Promise<void> {
  for await (const chunk of chunks) {
    // The stream's own error listener reports a failure.
    const failure = await new Promise((resolve) => process.stdout.write(chunk, resolve));
    if (failure) return;
  }
}

/** Ends each of `lines`, and joins them into pieces that are worth a write. */
export async function* inChunks(lines: Lines): AsyncIterable<string> {
  let chunk = '';
  for (const line of lines) {
    if (typeof line === 'string') chunk += `${line}\n`;
    else
      for await (const each of line) {
        yield `${chunk}${each}\n`;
        chunk = '';
      }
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
