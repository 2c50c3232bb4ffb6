// Turns a stream, plain or gzip, into the chunks that `readLines` takes.

import { pipeline } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { codeOf, messageOf } from '../../contract/errors.ts';

const GZIP_MAGIC = '1f8b';
const LINE_FEED = 0x0a;

/** A multiple of every text unit, and enough to recognise gzip or an encoding by. */
const ALIGNMENT_BYTES = 4;

/** The text in `input`, unzipped if need be. Throws once a line has passed `maxLineBytes`. */
export async function* textChunks(
  input: AsyncIterable<Buffer>,
  maxLineBytes: number,
): AsyncIterable<Buffer> {
  let lineBytes = 0;
  for await (const chunk of unzipped(aligned(input))) {
    const lastFeed = chunk.lastIndexOf(LINE_FEED);
    // A line that lies within one chunk is short enough: a chunk has 64 KiB at most.
    lineBytes += lastFeed < 0 ? chunk.length : chunk.indexOf(LINE_FEED);
    if (lineBytes > maxLineBytes) throw new Error(`A line is longer than ${maxLineBytes} bytes.`);
    if (lastFeed >= 0) lineBytes = chunk.length - lastFeed - 1;
    yield chunk;
  }
}

/** Pipes and zlib cut the bytes anywhere. */
async function* aligned(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer, void> {
  let rest = Buffer.alloc(0);
  for await (const chunk of chunks) {
    const bytes = Buffer.concat([rest, chunk]);
    const end = bytes.length - (bytes.length % ALIGNMENT_BYTES);
    rest = bytes.subarray(end);
    if (end > 0) yield bytes.subarray(0, end);
  }
  if (rest.length > 0) yield rest;
}

async function* unzipped(chunks: AsyncGenerator<Buffer, void>): AsyncIterable<Buffer> {
  const first = await chunks.next();
  if (first.done) return;
  const all = prepend(first.value, chunks);
  yield* first.value.toString('hex', 0, 2) === GZIP_MAGIC ? aligned(gunzip(all)) : all;
}

async function* prepend(first: Buffer, rest: AsyncIterable<Buffer>): AsyncIterable<Buffer> {
  yield first;
  yield* rest;
}

async function* gunzip(chunks: AsyncIterable<Buffer>): AsyncIterable<Buffer> {
  try {
    // A failure also reaches whoever iterates, so the callback has nothing to do.
    yield* pipeline(chunks, createGunzip(), () => undefined);
  } catch (error) {
    if (!codeOf(error)?.startsWith('Z_')) throw error;
    throw new Error(`The gzip data is cut short or damaged (${messageOf(error)}).`, {
      cause: error,
    });
  }
}
