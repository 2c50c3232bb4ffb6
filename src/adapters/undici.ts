// A response is stored under its method and URL. If it has `Vary`, that key holds a menu instead: the
// names of the headers, and a random id. Each variant lies under the id and a hash of the request's
// values, so a lookup takes two reads however many variants there are, and no cookie reaches the disk.
//
// A short body is part of the value. A long one is stored as a stream, with the rest as its `meta`.
//
// A menu is never written twice. Once it is gone, whether by an invalidation or by eviction, none of
// its variants can be found again, whatever other processes are doing at the time.

import type { PassThrough, Readable, Writable } from 'node:stream';
import { checkFields } from '../contract/checks.ts';
import { CacheError } from '../contract/errors.ts';
import { type Size, toBytes } from '../contract/size.ts';
import type { CacheStream } from '../contract/stream.ts';
import { isUint8Array } from '../runtime/built-ins.ts';
import { andThen, type AnyCache, type Awaitable, isPromise, type Lifetime } from './any-cache.ts';
import { type DirectoryOptions, Source, type StreamingCache } from './source.ts';

const { createHash, randomUUID } = process.getBuiltinModule('node:crypto');
const streamModule = process.getBuiltinModule('node:stream');

/** As in undici's store in memory. */
const DEFAULT_MAX_ENTRY_BYTES = 5 * 1024 * 1024;

/** From this length on a body is streamed, if the cache can. */
const STREAMED_BYTES = 1024 * 1024;
/** A body that trickles in is joined at this many chunks, each of which costs far more than a byte. */
const MAX_CHUNKS = 1024;

/** The latest time that a `Date` can hold. */
const LAST_DATE_MS = 8.64e15;

/** Those that undici can be told to cache. */
const METHODS = ['GET', 'HEAD', 'OPTIONS', 'TRACE'];

/** The options of an {@link UndiciStore}. */
export interface UndiciStoreOptions extends DirectoryOptions {
  /** A response whose body has more bytes than this is passed on, and not stored. Default: 5 MiB. */
  maxEntrySize?: Size | undefined;
}

type Headers = Record<string, string | string[]>;
type Vary = Record<string, string | string[] | null>;

/** What undici says of a request. */
interface Request {
  origin: string;
  method: string;
  path: string;
  headers?: Headers | undefined;
}

/** What undici says of a response, beside its body. */
interface Response {
  statusCode: number;
  statusMessage: string;
  headers: Headers;
  vary?: Vary;
  etag?: string;
  cacheControlDirectives?: object;
  cachedAt: number;
  staleAt: number;
  deleteAt: number;
}

type Hit = Response & { cacheControlDirectives: object; body: Buffer[] | Readable };
type Head = Omit<Hit, 'vary' | 'body'>;
type Stored = Head & { body: Uint8Array };

interface Menu {
  readonly id: string;
  readonly names: readonly string[];
}

/** A store for undici's `interceptors.cache`. A failure of the cache is reported, and fails no request. */
export class UndiciStore {
  readonly #source: Source;
  readonly #maxEntryBytes: number;
  /** The last stream that was found for each request. */
  readonly #bodies = new WeakMap<Request, Readable>();

  /** By URL, the changes that are under way. undici waits for none of them before its next call. */
  readonly #changes = new Map<string, Promise<unknown>>();

  /** Keeps responses in a directory, or in a `Cache` or an `AsyncCache` of the caller's. */
  constructor(cache: AnyCache | string, options?: UndiciStoreOptions) {
    const { maxEntrySize } = checkFields('the options', options, ['cache', 'maxEntrySize']);
    this.#maxEntryBytes = toBytes('maxEntrySize', maxEntrySize, DEFAULT_MAX_ENTRY_BYTES, 0);
    this.#source = new Source(cache, options?.cache);
  }

  /** The response to `request`, fresh or not. It is a promise over an `AsyncCache`, or while a stream is stored. */
  get(request: Request): Hit | undefined | Promise<Hit | undefined> {
    const answer = (found: unknown, vary?: Vary): Hit | undefined => {
      if (found instanceof streamModule.Readable) this.#bodies.set(request, found);
      return toHit(found, vary);
    };
    const find = (): Awaitable<Hit | undefined> =>
      andThen(this.#read(keyOf(request)), (found) => {
        if (!isMenu(found)) return answer(found);
        const vary = varyOf(found, request.headers);
        return andThen(this.#read(variantKey(found, vary)), (variant) => answer(variant, vary));
      });
    return andThen(this.#changes.get(urlOf(request)), () => this.#reporting(find));
  }

  /** Takes the body of `response`, and stores both if it ends well. */
  createWriteStream(request: Request, response: Response): Writable {
    let chunks: Buffer[] = [];
    let joined = 0;
    let bytes = 0;
    let streaming: { readonly body: PassThrough; readonly stored: unknown } | undefined;
    const refuse = (): void => {
      chunks = [];
      // What is stored is older than this response.
      void this.delete(request);
      stream.destroy();
    };
    const startStreaming = (): typeof streaming => {
      const streams = this.#reporting(() => this.#source.streams) as StreamingCache | undefined;
      if (streams === undefined) return undefined;
      const body = new streamModule.PassThrough().on('error', () => undefined);
      const store = (key: string, meta: Head, options: object): Promise<void> =>
        streams.setStream(key, body, { ...options, meta }).catch((error: unknown) => {
          // A response that breaks off is no failure of the cache.
          if (stream.destroyed) return;
          refuse();
          throw error;
        });
      for (const chunk of chunks.splice(0)) body.write(chunk);
      return { body, stored: this.#reporting(() => this.#put(request, response, store)) };
    };
    const stream: Writable = new streamModule.Writable({
      write: (chunk: Buffer, _encoding, done) => {
        if ((bytes += chunk.length) > this.#maxEntryBytes) refuse();
        else if (bytes >= STREAMED_BYTES && (streaming ??= startStreaming())) {
          if (streaming.stored === undefined) refuse();
          else return void streaming.body.write(chunk, () => done());
        } else if (chunks.push(chunk) - joined === MAX_CHUNKS)
          chunks.push(Buffer.concat(chunks.splice(joined++)));
        done();
      },
      final: (done) => {
        const store = (key: string, head: Head, options: object): unknown =>
          this.#source.cache.set(key, { ...head, body: Buffer.concat(chunks) }, options);
        streaming?.body.end();
        const stored = this.#inOrder(request, () =>
          streaming ? streaming.stored : this.#put(request, response, store),
        );
        void andThen(stored, () => done());
      },
      destroy: (error, done) => {
        streaming?.body.destroy();
        done(error);
      },
    });
    pace(this.#bodies.get(request), stream);
    return stream;
  }

  /** Removes the responses to the URL of `request`, for every method and variant. */
  delete(request: Request): void | Promise<void> {
    const keys = METHODS.map((method) => keyOf({ ...request, method }));
    return this.#inOrder(request, (cache) => {
      const found = this.#source.streams
        ? keys.map((key) => this.#readMenu(key))
        : cache.getMany(keys);
      // Without waiting for the read, so that no other user of the cache gets in between.
      const removed = cache.deleteMany(keys);
      const both = isPromise(found) ? Promise.all([found, removed]).then(() => found) : found;
      return andThen(both, (each) => dropVariants(cache, each.filter(isMenu)));
    });
  }

  /** Closes its directory, until the next use. A cache of the caller's stays open. */
  async close(): Promise<void> {
    if (this.#changes.size > 0) await Promise.all(this.#changes.values());
    await this.#source.close();
  }

  #read(key: string): unknown {
    const { streams, cache } = this.#source;
    return streams ? streams.getOrStream(key) : cache.get(key);
  }

  /** Like `#read`, where only a menu is of interest. */
  #readMenu(key: string): unknown {
    const found = this.#read(key);
    return found instanceof streamModule.Readable ? void found.destroy() : found;
  }

  /** Has `store` write the response under the key that it belongs to. */
  #put(
    request: Request,
    response: Response,
    store: (key: string, head: Head, options: Lifetime & { tags?: string[] }) => unknown,
  ): unknown {
    const { vary = {}, headers, cacheControlDirectives, ...rest } = response;
    const head: Head = {
      ...rest,
      headers: { ...headers },
      cacheControlDirectives: { ...cacheControlDirectives },
    };
    const key = keyOf(request);
    const expiresAt = new Date(Math.min(response.deleteAt, LAST_DATE_MS));
    const names = Object.keys(vary).sort();
    if (names.length === 0) return store(key, head, { expiresAt });
    const found = andThen(this.#readMenu(key), (each) =>
      menuFor(this.#source.cache, key, each, names, expiresAt),
    );
    return andThen(found, (menu) =>
      store(variantKey(menu, vary), head, { expiresAt, tags: [tagOf(menu)] }),
    );
  }

  /** Makes `change` once the earlier ones to the URL of `request` are over. */
  #inOrder<T>(
    request: Request,
    change: (cache: AnyCache) => Awaitable<T>,
  ): Awaitable<T | undefined> {
    const url = urlOf(request);
    const result = andThen(this.#changes.get(url), () => this.#reporting(change));
    if (!isPromise(result)) return result;
    const over = result.finally(() => this.#changes.get(url) === over && this.#changes.delete(url));
    this.#changes.set(url, over);
    return over;
  }

  #reporting<T>(call: (cache: AnyCache) => Awaitable<T>): Awaitable<T | undefined> {
    const report = (error: unknown): undefined => {
      this.#source.report(error);
    };
    try {
      const answer = call(this.#source.cache);
      return isPromise(answer) ? answer.catch(report) : answer;
    } catch (error) {
      report(error);
      return undefined;
    }
  }
}

/** Neither a method nor an origin can hold a space. */
function keyOf(request: Request): string {
  return `undici:${request.method} ${urlOf(request)}`;
}

function urlOf({ origin, path }: Request): string {
  return `${origin} ${path}`;
}

function isMenu(found: unknown): found is Menu {
  return Array.isArray((found as Partial<Menu> | undefined)?.names);
}

function varyOf({ names }: Menu, headers: Vary | undefined = {}): Vary {
  const valueOf = (name: string): Vary[string] =>
    Object.hasOwn(headers, name) ? headers[name] : null;
  return Object.fromEntries(names.map((name) => [name, valueOf(name) ?? null]));
}

function variantKey(menu: Menu, vary: Vary): string {
  const values = JSON.stringify(menu.names.map((name) => vary[name]));
  return `${tagOf(menu)} ${createHash('sha256').update(menu.id).update(values).digest('base64url')}`;
}

function tagOf({ id }: Menu): string {
  return `undici:${id}`;
}

function toHit(found: unknown, vary?: Vary): Hit | undefined {
  if (found === undefined) return undefined;
  if (found instanceof streamModule.Readable)
    return { ...((found as CacheStream).meta as Head), body: found, ...(vary && { vary }) };
  const stored = found as Stored | null;
  if (!isUint8Array(stored?.body)) {
    const message =
      'A stored response has no body of bytes. Give UndiciStore a cache whose codec keeps a Buffer.';
    throw new CacheError('ERR_CACHE_VALUE', message);
  }
  // A copy, since the body goes to code that may change it. In an array, since a 304 iterates it.
  const hit: Hit = { ...stored, body: stored.body.length === 0 ? [] : [Buffer.from(stored.body)] };
  if (vary !== undefined) hit.vary = vary;
  return hit;
}

/** After a 304, undici copies the stored `body` into `stream` as fast as it comes, and on an error leaves that open. */
function pace(body: Readable | undefined, stream: Writable): void {
  if (body?.readableFlowing !== null) return;
  body.once('resume', () => {
    body
      .on('data', () => stream.writableNeedDrain && body.pause())
      .on('error', () => stream.destroy());
    for (const event of ['drain', 'close']) stream.on(event, () => body.resume());
  });
}

/** The menu under `key`, where `found` is. It is made anew unless it has `names`, and lasts at least until `expiresAt`. */
function menuFor(
  cache: AnyCache,
  key: string,
  found: unknown,
  names: string[],
  expiresAt: Date,
): Awaitable<Menu> {
  if (!isMenu(found) || String(found.names) !== String(names)) {
    const menu = { id: randomUUID(), names };
    return andThen(cache.set(key, menu, { expiresAt }), () => menu);
  }
  return andThen(cache.remainingTtl(key), (leftMs = Infinity) =>
    Date.now() + leftMs >= expiresAt.getTime()
      ? found
      : andThen(cache.expire(key, expiresAt), () => found),
  );
}

/** This only frees the space that the variants take: without their menu they are never served. */
function dropVariants(cache: AnyCache, [menu, ...others]: (Menu | undefined)[]): Awaitable<void> {
  if (menu !== undefined)
    return andThen(cache.deleteWhere({ tag: tagOf(menu) }), () => dropVariants(cache, others));
}
