// Entries as JSON Lines, in both directions. A stream is never in memory whole.

import type { Cache } from '../../index.ts';
import { CacheError, messageOf, show } from '../../contract/errors.ts';
import type { Key } from '../../contract/key.ts';
import type { CacheStream } from '../../contract/stream.ts';
import { TIER } from '../../contract/tier-access.ts';
import type { Lines } from '../output.ts';
import { type Entry, formatBytes, formatEntry, parseBytes, parseEntry } from './entry-line.ts';
import { type Line, lineError } from './lines.ts';

/** A longer `Buffer` is written as a stream, since its line would take several times that in memory. */
const MAX_LINE_VALUE_BYTES = 16 * 1024 * 1024;

/** The lines of the live entries of `keys`. */
export function* entryLines(view: Cache, keys: Iterable<Key>, onEntry?: () => void): Lines {
  const tier = view[TIER];
  for (const key of keys) {
    const outline = tier.outlineOf(key);
    if (outline === undefined) continue;
    const { storedAs, bytes, deadline, tags, isPinned } = outline;
    const entry = {
      key,
      tags,
      pinned: isPinned,
      expiresAt: deadline < Infinity ? deadline : undefined,
    };
    const isStream =
      storedAs === 'stream' || (storedAs === 'bytes' && bytes > MAX_LINE_VALUE_BYTES);
    const found = isStream ? view.getStream(key) : view.peek(key);
    if (found === undefined) continue;
    yield isStream ? streamLines(entry, found as CacheStream) : toLine({ ...entry, value: found });
    onEntry?.();
  }
}

/** Hands each entry in `batches` to `take`, with the bytes of a stream, which that must read to their end. */
export async function readEntries(
  batches: AsyncIterable<Iterable<Line>>,
  take: (entry: Entry, bytes?: AsyncIterable<Buffer>) => Promise<void> | undefined,
): Promise<void> {
  const source = batches[Symbol.asyncIterator]();
  let batch: Iterator<Line, undefined> | undefined;
  async function nextBatch(): Promise<Line | undefined> {
    for (let step; !(step = await source.next()).done;) {
      const { value } = (batch = step.value[Symbol.iterator]() as Iterator<Line, undefined>).next();
      if (value !== undefined) return value;
    }
    return undefined;
  }
  let number: number;
  async function* bytesOf(length: number): AsyncIterable<Buffer> {
    for (let left = length; left > 0;) {
      const line = batch?.next().value ?? (await nextBatch());
      if (line === undefined)
        throw new CacheError(
          'ERR_CACHE_VALUE',
          `The input ends ${left} bytes before the end of a stream.`,
        );
      number = line.number;
      const bytes = parseBytes(line.text, left);
      left -= bytes.length;
      yield bytes;
    }
  }
  for (let line; (line = batch?.next().value ?? (await nextBatch()));) {
    number = line.number;
    try {
      const entry = parseEntry(line.text);
      const taking = take(
        entry,
        entry.streamBytes === undefined ? undefined : bytesOf(entry.streamBytes),
      );
      if (taking !== undefined) await taking;
    } catch (error) {
      throw lineError(number, error);
    }
  }
}

async function* streamLines(
  entry: Omit<Entry, 'value'>,
  stream: CacheStream,
): AsyncIterable<string> {
  yield formatEntry({ ...entry, value: stream.meta, streamBytes: stream.size });
  for await (const chunk of stream) yield formatBytes(chunk as Buffer);
}

/** The largest values make a line longer than a string can be. */
function toLine(entry: Entry): string {
  try {
    return formatEntry(entry);
  } catch (cause) {
    const message = `Could not export ${show(entry.key)}: ${messageOf(cause)}.`;
    throw new CacheError('ERR_CACHE_TOO_LARGE', message, { cause });
  }
}
