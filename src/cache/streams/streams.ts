// Entries that are written and read as streams. One that is short lies in the log like any value, and
// a longer one in a blob. Either travels through the rest of the cache as a `Body`. A cache without files
// holds a stream as a `Buffer`.

import { LostBlob } from '../../aof/blobs/blocks.ts';
import { deflate } from '../../aof/format/deflate.ts';
import { plainForm } from '../../aof/format/form.ts';
import { keyBytes } from '../../aof/format/key-encoding.ts';
import type { Log } from '../../aof/log.ts';
import type { Span } from '../../contract/stream.ts';
import { json } from '../../codec/json.ts';
import { messagePack } from '../../codec/message-pack.ts';
import { tooLarge } from '../../contract/errors.ts';
import { checkFields, checkFunction } from '../../contract/checks.ts';
import {
  checkFetchOptions,
  checkSetOptions,
  type FetchOptions,
  type FetchRules,
  type Loader,
  SET_OPTIONS,
  type TtlRule,
} from '../../contract/entry-options.ts';
import { CacheError, closed, show } from '../../contract/errors.ts';
import type { Key } from '../../contract/key.ts';
import { MAX_STREAM_BYTES, MAX_VALUE_BYTES } from '../../contract/limits.ts';
import {
  type ByteRange,
  type CacheStream,
  checkRange,
  type LoadedStream,
  type SetStreamOptions,
  type StreamLoader,
  type StreamSource,
} from '../../contract/stream.ts';
import { onAbort, throwIfAborted } from '../../runtime/abort.ts';
import { Buffer, isUint8Array, types } from '../../runtime/built-ins.ts';
import { runLater } from '../../runtime/task.ts';
import type { Store } from '../engine/store.ts';
import { Body } from '../entries/body.ts';
import type { StoredEntries } from '../entries/stored-entries.ts';
import type { Loads } from '../loading/loads.ts';
import type { BlobWriter } from '../writing/blob-writer.ts';
import { ownKey } from '../writing/encoder.ts';
import type { Writer } from '../writing/writer.ts';
import { streamOfBlob, streamOfBytes } from './readable.ts';
import { checkSource, dismiss, drain, partsOf } from './source.ts';

const WHOLE: Span = { start: 0, end: Infinity };
/** A blob that is gone again before its loader's caller can open it has been loaded in vain. */
const MAX_LOADS = 3;

/** A custom codec may be there to encrypt, and streams would bypass it. */
export function allowsStreams(codec: object | undefined): boolean {
  return codec === messagePack || codec === json;
}

/** The streams of one cache. Created when the first such method is called. */
export class Streams<K extends Key, V> {
  declare private readonly store: Store<K, V>;
  declare private readonly writer: Writer<K, V>;
  /** In a cache without files, the `meta` of each stream. */
  private readonly metas = new WeakMap<object, unknown>();
  /** The calls of `set` that are under way. */
  private readonly writes = new Set<AbortController>();

  constructor(store: Store<K, V>, writer: Writer<K, V>) {
    this.store = store;
    this.writer = writer;
  }

  async set(key: K, source: StreamSource, options?: SetStreamOptions<K>): Promise<void> {
    const { store, writer } = this;
    const stopping = new AbortController();
    let stopWatching: (() => void) | undefined;
    let value: V | undefined;
    try {
      this.assertUsable();
      store.assertWritable();
      const { meta, ...others } = checkFields('the options', options, [
        ...SET_OPTIONS,
        'meta',
        'signal',
      ]);
      // The rules of a load would let it pass. Those of a write throw.
      if (others.cost === 'elapsed') checkSetOptions({ cost: 'elapsed' });
      const rules = this.withMeta(checkFetchOptions(others as FetchOptions<K, V>));
      const { signal } = rules;
      throwIfAborted(signal);
      stopWatching = signal && onAbort(signal, () => stopping.abort(signal.reason));
      this.writes.add(stopping);
      const own = ownKey(key);
      const received = (value = await this.receive(
        own,
        checkSource('The source', source),
        meta,
        stopping.signal,
      ));
      const put = (): void => {
        throwIfAborted(stopping.signal);
        writer.set(own, received, rules);
      };
      await runLater(store.engine.whenFree(put));
    } catch (error) {
      dismiss(source);
      throw error;
    } finally {
      stopWatching?.();
      this.writes.delete(stopping);
      if (value instanceof Body) value.discard?.();
    }
  }

  get(key: K, range?: ByteRange): CacheStream | undefined {
    this.assertUsable();
    const span = checkRange(range);
    let stream: CacheStream | undefined;
    const found = this.store.open(key, true, (body) => (stream = this.openBody(body, span)));
    // The callback is for a body. Any other value comes back as it is.
    return found === undefined || found === stream ? stream : this.openValue(key, found, span);
  }

  /** The value of `key`, or a stream if it came as one. */
  getOrStream(key: K): V | CacheStream | undefined {
    return this.store.open(key, true, (body) =>
      body.form.isStream ? this.openBody(body, WHOLE) : this.stored.valueOfBody(body),
    );
  }

  async fetch(
    loads: Loads<K, V>,
    key: K,
    loader: StreamLoader<K, unknown, LoadedStream | undefined>,
    options?: FetchOptions<K>,
  ): Promise<CacheStream | undefined> {
    this.assertUsable();
    checkFunction('The loader', loader);
    const rules = { ...this.withMeta(checkFetchOptions<K, V>(options)), isStream: true };
    const load: Loader<K, V, V | undefined> = async ({ key, signal, previous }) => {
      const loaded = await loader({
        key,
        signal,
        previous: previous === undefined ? undefined : this.describe(previous),
      });
      if (loaded === undefined) return undefined;
      const { body, meta } = partsOf(loaded);
      try {
        const value = await this.receive(
          ownKey(key),
          checkSource('The result of the loader, or its body,', body),
          meta,
          signal,
        );
        // If the load is given up before its entry is stored, nobody else would delete the blob.
        if (value instanceof Body && value.discard) onAbort(signal, value.discard);
        return value;
      } catch (error) {
        dismiss(body);
        throw error;
      }
    };
    for (let attempt = 1; ; attempt++) {
      const found = await loads.fetch(key, load, rules);
      if (!(found instanceof Body))
        return found === undefined ? undefined : this.openValue(key, found, WHOLE);
      try {
        return this.openBody(found, WHOLE);
      } catch (error) {
        if (!(error instanceof LostBlob) || attempt === MAX_LOADS) throw error;
        this.report(error);
      }
    }
  }

  /** Aborts the calls of `set`. */
  close(): void {
    for (const write of this.writes) write.abort(closed());
  }

  private get stored(): StoredEntries<K, V> {
    return this.store.entries.stored as StoredEntries<K, V>;
  }

  private assertUsable(): void {
    const { codec } = this.store.encoder;
    if (codec === undefined || allowsStreams(codec)) return;
    const message = `A cache with the codec ${show(codec.name)} refuses streams, since they would bypass it. Use set, or another cache.`;
    throw new CacheError('ERR_CACHE_OPTION', message);
  }

  /** Reads `source` to its end, and returns what can be stored for it. */
  private async receive(
    key: K,
    source: StreamSource,
    meta: unknown,
    signal: AbortSignal,
  ): Promise<V> {
    const { store } = this;
    const files = store.engine.storage?.settings;
    const encodedMeta = Buffer.from(
      meta === undefined || !files ? [] : files.codec.encode(meta as V),
    );
    const otherBytes = keyBytes(key) + encodedMeta.length;
    const [mostBytes, blobBytes] = files
      ? [MAX_STREAM_BYTES, files.thresholds.blobBytes]
      : [MAX_VALUE_BYTES, Infinity];
    const start: Buffer[] = [];
    let length = 0;
    let blob: BlobWriter<K, V> | undefined;
    const write = async (chunk: Uint8Array): Promise<void> => {
      if (blob === undefined) await runLater((blob = store.blobWriter(key)).begin(length));
      for (const part of [...start.splice(0), chunk]) await runLater(blob.write(part, signal));
    };
    try {
      await drain(source, signal, (chunk) => {
        if ((length += chunk.length) > mostBytes)
          throw tooLarge('The stream', length, `the limit of ${mostBytes}`);
        store.limits.assertCanHold(1, otherBytes + length, 0, 0, 'The entry so far');
        // A copy, since the source may use its memory again.
        return length < blobBytes ? void start.push(Buffer.from(chunk)) : write(chunk);
      });
      const form = {
        ...plainForm(length),
        isRaw: true,
        isStream: true,
        metaBytes: encodedMeta.length,
      };
      const written = blob && (await runLater(blob.end()));
      const contents = Buffer.concat(start);
      const deflated = files?.compression ? await runLater(deflate(contents)) : undefined;
      throwIfAborted(signal);
      if (files === undefined) this.metas.set(contents, meta);
      const encoded = (): Buffer => Buffer.concat([encodedMeta, deflated ?? contents]);
      return (
        files
          ? new Body(
              { ...form, isDeflated: deflated !== undefined, ...written },
              encoded(),
              blob?.discard,
            )
          : contents
      ) as V;
    } catch (error) {
      blob?.discard();
      throwIfAborted(signal);

      throw error;
    }
  }

  /** `rules`, with any `ttl` function given the `meta` in place of the value. */
  private withMeta(rules: FetchRules<K, V>): FetchRules<K, V> {
    const ttl: TtlRule<K, V> = (value, key) => {
      const rule =
        rules.ttl ??
        (rules.expiresAt === undefined ? this.writer.lifetimes.defaults.ttl : undefined);
      return rule?.(this.describe(value).meta as V, key) ?? Infinity;
    };
    return { ...rules, ttl };
  }

  private describe(value: V): { size: number; meta: unknown } {
    if (value instanceof Body) return { size: value.form.length, meta: this.stored.metaOf(value) };
    return isUint8Array(value)
      ? { size: value.length, meta: this.metas.get(value) }
      : { size: 0, meta: undefined };
  }

  private openBody(body: Body, span: Span): CacheStream {
    const { stored } = this;
    const { form } = body;
    const meta = stored.metaOf(body);
    if (form.blob === undefined)
      return streamOfBytes(stored.valueOfBody(body) as Buffer, meta, span);

    return streamOfBlob((stored.log as Log).openBlob(form.blob), form, meta, span, (error) =>
      this.report(error),
    );
  }

  private openValue(key: K, value: unknown, span: Span): CacheStream {
    const bytes = types.isArrayBuffer(value) ? new Uint8Array(value) : value;
    if (isUint8Array(bytes)) return streamOfBytes(bytes, this.metas.get(bytes), span);
    throw new CacheError(
      'ERR_CACHE_VALUE',
      `Cannot stream ${show(key)}: it holds ${show(value)}, not bytes. Use get.`,
    );
  }

  /** Has an entry whose blob cannot be read removed. */
  private report(error: unknown): void {
    const { store } = this;
    if (store.isClosed || !(error instanceof LostBlob)) return;
    store.engine.state.noteUnreadable(error);
    store.engine.notify();
  }
}
