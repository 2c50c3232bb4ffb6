// The streams that a cache hands out. Each has its own descriptor, and so outlasts its entry and its cache.

import type { BlobReader } from '../../aof/blobs/blocks.ts';
import type { Form } from '../../aof/format/form.ts';
import type { Span } from '../../contract/stream.ts';
import { ioError } from '../../contract/errors.ts';
import type { CacheStream } from '../../contract/stream.ts';
import { Buffer } from '../../runtime/built-ins.ts';
import { once } from '../../runtime/calls.ts';
import { runLater, type Task } from '../../runtime/task.ts';

/** Few programs need it, and it takes a millisecond to load. */
const streamModule = once(() => process.getBuiltinModule('node:stream'));

/** Closes the file of a stream that was dropped before its end. */
const dropped = new FinalizationRegistry<BlobReader>((reader) => void reader.close());

/** A stream of the part `span` of `bytes`, which it copies. */
export function streamOfBytes(bytes: Uint8Array, meta: unknown, { start, end }: Span): CacheStream {
  const stream = new (streamModule().Readable)({ read: () => undefined });
  if (start < bytes.length) stream.push(Buffer.from(bytes.subarray(start, end)));
  stream.push(null);
  return Object.assign(stream, { size: bytes.length, meta });
}

/** A stream of the part `span` of a blob, which takes over `reader`. `onFailure` hears of what ends it early. */
export function streamOfBlob(
  reader: BlobReader,
  form: Form,
  meta: unknown,
  span: Span,
  onFailure: (error: unknown) => void,
): CacheStream {
  const { length } = form;
  const { blockBytes } = form.blob as NonNullable<Form['blob']>;
  const end = Math.min(span.end, length);
  let at = span.start;
  function* nextChunk(): Task<Buffer> {
    const index = Math.floor(at / blockBytes);
    const blockAt = index * blockBytes;
    if (at === span.start) yield* reader.seek(index, form, blockBytes);
    const contents = yield* reader.next(Math.min(blockBytes, length - blockAt));
    const chunk = contents.subarray(at - blockAt, end - blockAt);
    at += chunk.length;
    return chunk;
  }
  const stream = new (streamModule().Readable)({
    // So that the next block is read while this one is used.
    highWaterMark: 2 * blockBytes,
    read() {
      if (at >= end) return void this.push(null);
      runLater(nextChunk()).then(
        (chunk) => this.push(chunk),
        (cause: unknown) => {
          if (this.destroyed) return;
          this.destroy(ioError('read a large value', cause));
          onFailure(cause);
        },
      );
    },
    destroy(error, done) {
      void reader.close().then(() => done(error));
    },
  });
  dropped.register(stream, reader);
  return Object.assign(stream, { size: length, meta });
}
