// Entries that are written and read as streams.

import { checkCount, checkFields } from './checks.ts';
import type { Loader, SetOptions } from './entry-options.ts';
import type { Key } from './key.ts';

/** Node's `Readable`, found without an import, which would fail a program that is compiled without Node's types. */
type NodeReadable = typeof globalThis extends {
  process: { stdin: { drop(limit: number): infer Readable } };
}
  ? Readable
  : AsyncIterable<Uint8Array>;

/** The bytes of an entry, or a range of them. */
export type CacheStream<Meta = unknown> = NodeReadable & {
  /** The length of the whole entry. */
  readonly size: number;
  /** What was stored beside the bytes, if anything. */
  readonly meta: Meta | undefined;
};

/** Where the bytes of an entry come from: a Node stream, a web stream or any other async iterable. */
export type StreamSource = AsyncIterable<Uint8Array>;

/** The options of `setStream`. A `ttl` function is given `meta` in place of the value. */
export interface SetStreamOptions<K = Key, Meta = unknown> extends SetOptions<K, Meta> {
  /** Any storable value, which `getStream` gives back. */
  meta?: Meta | undefined;
  /** Gives up when this aborts. */
  signal?: AbortSignal | undefined;
}

/** A part of an entry, in bytes. */
export interface ByteRange {
  /** The first byte. Default: 0. */
  start?: number | undefined;
  /** The last byte, inclusive. Default: the entry's last. */
  end?: number | undefined;
}

/** What the loader of a stream gives. */
export type LoadedStream<Meta = unknown> =
  StreamSource | { body: StreamSource | null; meta?: Meta | undefined };

/** Produces the bytes of a key. `previous` describes the stored entry, if this is a refresh or a forced load. */
export type StreamLoader<K = Key, Meta = unknown, Result = LoadedStream<Meta>> = Loader<
  K,
  { size: number; meta: Meta | undefined },
  Result
>;

/** The bytes from `start` up to, and without, `end`. */
export interface Span {
  readonly start: number;
  readonly end: number;
}

/** Checks a {@link ByteRange}. */
export function checkRange(range: ByteRange | undefined): Span {
  const given = checkFields('the range', range, ['start', 'end']);
  const start = checkCount('start', given.start, 0, 0);
  return { start, end: checkCount('end', given.end, Infinity, start) + 1 };
}

/** Whether `value` is a stream of some kind. */
export function isStreamSource(value: unknown): value is StreamSource {
  return (
    typeof (value as Partial<StreamSource> | null | undefined)?.[Symbol.asyncIterator] ===
    'function'
  );
}

/** The way to store `value`, if it is a stream or a `Response`. */
export function streamRemedy(value: unknown): string | undefined {
  if (Object.prototype.toString.call(value) === '[object Response]')
    return 'Store what its json() or text() resolves to, or pass its body to setStream.';
  return isStreamSource(value) ? 'Use setStream or fetchStream for a stream of bytes.' : undefined;
}
