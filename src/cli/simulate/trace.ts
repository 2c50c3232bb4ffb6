// A trace is replayed many times and may come from a pipe, so it is held in memory: each distinct
// key once, and four bytes for each request.

import { createReadStream } from 'node:fs';
import { ioError } from '../../contract/errors.ts';
import { MAX_KEY_BYTES } from '../../contract/limits.ts';
import type { Progress } from '../progress.ts';
import { lineError, readLines, type Line } from '../transfer/lines.ts';
import { formatCount } from './figures.ts';
import { textChunks } from './text-chunks.ts';

// Together these keep a trace, and the largest cache for it, within Node's default heap.
const MAX_REQUESTS = 20_000_000;
const MAX_DISTINCT_KEYS = 5_000_000;
const MAX_KEY_CHARACTERS = 250_000_000;

/** Blocks grow a trace without copying it, and give the progress line its steps. */
const BLOCK_REQUESTS = 2 ** 16;

/** The limits of a trace, for the help. */
export const TRACE_LIMITS = [
  `${formatCount(MAX_KEY_BYTES)} bytes in a line`,
  `${formatCount(MAX_REQUESTS)} requests`,
  `${formatCount(MAX_DISTINCT_KEYS)} distinct keys, with ${formatCount(MAX_KEY_CHARACTERS)} characters in all`,
];

/** A list of requests, of which there is at least one. */
export interface Trace {
  readonly name: string;
  readonly requests: number;
  /** The distinct keys. Policies hash them, so numbers in their place would change the results. */
  readonly keys: readonly string[];
  /** The requests in order, as indexes into `keys`. */
  readonly blocks: readonly Uint32Array[];
}

/** Reads one key per line from the file at `path`, or for `-` from standard input. */
export async function readTrace(path: string, progress: Progress): Promise<Trace> {
  const name = path === '-' ? 'standard input' : path;
  const input = path === '-' ? process.stdin : createReadStream(path);
  const builder = new TraceBuilder();
  try {
    for await (const lines of readLines(textChunks(input, MAX_KEY_BYTES))) {
      for (const line of lines) builder.add(line);
      progress.update(builder.requests);
    }
    return builder.finish(name);
  } catch (error) {
    throw ioError(`read ${name}`, error);
  } finally {
    input.destroy();
  }
}

class TraceBuilder {
  requests = 0;
  readonly #ids = new Map<string, number>();
  readonly #blocks: Uint32Array[] = [];
  #keyCharacters = 0;

  add(line: Line): void {
    if (this.requests === MAX_REQUESTS) throw pastLimit(line, MAX_REQUESTS, 'requests');
    const place = this.requests++ % BLOCK_REQUESTS;
    if (place === 0) this.#blocks.push(new Uint32Array(BLOCK_REQUESTS));
    this.#blocks[this.#blocks.length - 1][place] = this.#ids.get(line.text) ?? this.#intern(line);
  }

  finish(name: string): Trace {
    const { requests } = this;
    if (requests === 0) throw new Error('It has no keys. Give one key per line.');
    const blocks = this.#blocks.map((block, i) => block.subarray(0, requests - i * BLOCK_REQUESTS));
    return { name, requests, keys: [...this.#ids.keys()], blocks };
  }

  #intern(line: Line): number {
    const id = this.#ids.size;
    if (line.text.includes('\0'))
      throw lineError(line.number, new Error('This is binary data, not a key.'));
    if (id === MAX_DISTINCT_KEYS) throw pastLimit(line, MAX_DISTINCT_KEYS, 'distinct keys');
    this.#keyCharacters += line.text.length;
    if (this.#keyCharacters > MAX_KEY_CHARACTERS) {
      throw pastLimit(line, MAX_KEY_CHARACTERS, 'characters in distinct keys');
    }
    this.#ids.set(line.text, id);
    return id;
  }
}

function pastLimit({ number }: Line, limit: number, what: string): Error {
  const message = `More than ${formatCount(limit)} ${what}. Use a part, as from head -n ${number - 1}.`;
  return lineError(number, new Error(message));
}
