// Text as people save it. Lines are split before they are decoded, so that bad bytes have a line.

import { constants } from 'node:buffer';
import { TextDecoder } from 'node:util';
import { inContext } from '../diagnostics.ts';

const LINE_FEEDS = {
  'UTF-8': Buffer.of(0x0a),
  'UTF-16LE': Buffer.of(0x0a, 0),
  'UTF-16BE': Buffer.of(0, 0x0a),
};

type Encoding = keyof typeof LINE_FEEDS;

/** A line that is not blank, and its number from 1. */
export interface Line {
  readonly number: number;
  readonly text: string;
}

/** The error for whatever is wrong with a line. */
export function lineError(number: number, cause: unknown): Error {
  return inContext(`Line ${number}:`, cause);
}

/** The lines in `chunks`, a batch for each chunk. All chunks but the last have an even length. */
export async function* readLines(chunks: AsyncIterable<Buffer>): AsyncIterable<Iterable<Line>> {
  let splitter: LineSplitter | undefined;
  for await (const chunk of chunks) {
    splitter ??= new LineSplitter(detectEncoding(chunk));
    yield splitter.take(chunk);
  }
  if (splitter !== undefined) yield splitter.endLine();
}

/** JSON starts with an ASCII character, so UTF-16 without a byte-order mark shows by its zero. */
function detectEncoding(head: Buffer): Encoding {
  const start = head.toString('hex', 0, 4);
  if (start.startsWith('1f8b')) throw new Error('The input is gzip. Pipe it through gunzip.');
  if (/^(fffe0000|0000feff|(?!00)..000000|000000(?!00)..)/.test(start)) {
    throw new Error('The input is UTF-32. Save it as UTF-8.');
  }
  if (/^(fffe|..00)/.test(start)) return 'UTF-16LE';
  return /^(feff|00)/.test(start) ? 'UTF-16BE' : 'UTF-8';
}

class LineSplitter {
  readonly #encoding: Encoding;
  readonly #decoder: TextDecoder;
  #pieces: Buffer[] = [];
  #pendingBytes = 0;
  #number = 1;

  constructor(encoding: Encoding) {
    this.#encoding = encoding;
    this.#decoder = new TextDecoder(encoding, { fatal: true });
  }

  /** The lines that `chunk` completes. */
  *take(chunk: Buffer): Iterable<Line> {
    const feed = LINE_FEEDS[this.#encoding];
    let start = 0;
    for (let at = chunk.indexOf(feed); at >= 0; at = chunk.indexOf(feed, at + 1)) {
      // Halves of two neighbouring units of UTF-16 can look like a line feed.
      if (at % feed.length !== 0) continue;
      this.#keep(chunk.subarray(start, at));
      yield* this.endLine();
      start = at + feed.length;
    }
    this.#keep(chunk.subarray(start));
  }

  /** What has been kept since the last line feed. A lone carriage return ends a line too. */
  *endLine(): Iterable<Line> {
    for (const part of this.#decodeKept().replace(/\r+$/, '').split('\r')) {
      const line = { number: this.#number++, text: part.trim() };
      if (line.text !== '') yield line;
    }
  }

  #keep(piece: Buffer): void {
    this.#pieces.push(piece);
    this.#pendingBytes += piece.length;
    if (this.#pendingBytes <= constants.MAX_STRING_LENGTH) return;
    throw lineError(this.#number, new Error(`Longer than ${constants.MAX_STRING_LENGTH} bytes.`));
  }

  #decodeKept(): string {
    const bytes = this.#pieces.length === 1 ? this.#pieces[0] : Buffer.concat(this.#pieces);
    this.#pieces = [];
    this.#pendingBytes = 0;
    try {
      return this.#decoder.decode(bytes);
    } catch {
      const problem = `Not valid ${this.#encoding}. Save the file as UTF-8.`;
      throw lineError(this.#number, new Error(problem));
    }
  }
}
