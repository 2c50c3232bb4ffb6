// Reading what a user gives as a stream.

import type { Readable } from 'node:stream';
import { badOption } from '../../contract/checks.ts';
import { CacheError, show } from '../../contract/errors.ts';
import { isStreamSource, streamRemedy, type StreamSource } from '../../contract/stream.ts';
import { onAbort, throwIfAborted } from '../../runtime/abort.ts';
import { isUint8Array } from '../../runtime/built-ins.ts';

/** Hands each chunk of `source` to `take` in turn. Once `signal` aborts it throws at once, even if the source hangs. */
export async function drain(
  source: StreamSource,
  signal: AbortSignal,
  take: (chunk: Uint8Array) => Promise<void> | undefined,
): Promise<void> {
  // Only through its reader can a web stream be cancelled while a read is pending.
  const reader = (source as Partial<ReadableStream<Uint8Array>>).getReader?.();
  const chunks = reader
    ? { next: () => reader.read(), return: () => reader.cancel() }
    : source[Symbol.asyncIterator]();
  let giveUp: ((reason: unknown) => void) | undefined;
  const stopWatching = onAbort(signal, () => giveUp?.(signal.reason));
  try {
    for (;;) {
      throwIfAborted(signal);
      const { done, value } = await new Promise<{ done?: boolean; value?: unknown }>(
        (resolve, reject) => {
          giveUp = reject;
          Promise.resolve(chunks.next()).then(resolve, reject);
        },
      );
      if (done) return;
      if (!isUint8Array(value)) {
        const remedy =
          typeof value === 'string'
            ? ' Give the stream no encoding, or pass text through Buffer.from.'
            : '';
        throw new CacheError(
          'ERR_CACHE_VALUE',
          `A stream must give bytes, not ${show(value)}.${remedy}`,
        );
      }
      await take(value);
    }
  } catch (error) {
    (async () => chunks.return?.())().catch(() => undefined);
    throw error;
  } finally {
    stopWatching();
  }
}

/** Lets go of a source that will not be read to its end, as `pipeline` would. */
export function dismiss(source: unknown): void {
  const stream = Object(source) as Partial<Readable & ReadableStream>;
  stream.on?.('error', () => undefined);
  stream.destroy?.();
  if (stream.locked === false) stream.cancel?.().catch(() => undefined);
}

/** The `body` and `meta` in what a loader has given, which may be a `Response`. */
export function partsOf(loaded: unknown): { body: unknown; meta?: unknown } {
  if (loaded === null || isStreamSource(loaded)) return { body: loaded };
  const { body = loaded, meta, ok, status } = Object(loaded) as Record<string, unknown>;
  if (ok !== false) return { body: body ?? nothing(), meta };
  dismiss(body);
  throw new CacheError(
    'ERR_CACHE_VALUE',
    `The loader gave a response with status ${show(status)}. To store it, return { body }.`,
  );
}

/** Stands for the `null` that is the body of an empty response. */
async function* nothing(): StreamSource {
  yield await Promise.resolve(new Uint8Array(0));
}

/** Throws unless `source` is a stream. */
export function checkSource(name: string, source: unknown): StreamSource {
  // It would be stored as if it were empty.
  if ((source as Partial<Readable> | undefined)?.readableEnded === true)
    throw new CacheError('ERR_CACHE_OPTION', `${name} has been read to its end already.`);
  if (isStreamSource(source)) return source;
  const remedy = isUint8Array(source)
    ? ' (for bytes that are in memory, use set)'
    : streamRemedy(source)
      ? ' (of a Response, pass its body)'
      : '';
  throw badOption(name, `a stream or another async iterable of bytes${remedy}`, source);
}
