import { Buffer } from '../../runtime/built-ins.ts';
import { presumedDistDir, readBuild, type Build } from './build.ts';
import { clockLagMs, nextsNow } from './clock.ts';
import { expiredBy, judge, type Durations } from './mark.ts';
import { placeOf, type NextOptions } from './options.ts';
import type { UseCacheEntry, UseCacheHandler } from './protocol.ts';
import { detacher, Storage } from './storage.ts';

const { createHash } = process.getBuiltinModule('node:crypto');

/** The dev server serves every entry for at least this long. */
const MIN_DEV_SECONDS = 300;

/** Next's stand-in for no expiry. */
const INFINITE_SECONDS = 0xfffffffe;

interface Result extends Omit<UseCacheEntry, 'value'> {
  readonly bytes: Uint8Array;
  readonly begunAt: number;
}

/** The object for `cacheHandlers` in next.config: the results of functions with `'use cache'`. */
export function createUseCacheHandler(options?: NextOptions): UseCacheHandler {
  const place = placeOf(options);
  const detach = detacher();
  let storage: Storage | undefined;
  let build: Build | undefined;

  /** Only at first use is it known where the app is. */
  const using = <T>(task: (storage: Storage) => Promise<T>): Promise<T> =>
    detach(() => task((storage ??= new Storage(place, presumedDistDir()))));

  /**
   * Next's key holds all the arguments, which may be long, or private. It also names the build, but
   * that name may be used again. Without a build, the code may differ from any other process's.
   */
  function keyOf(key: string): string {
    if (!isDev()) build ??= readBuild(presumedDistDir());
    const scope = build?.stamp ?? `${process.pid}@${performance.timeOrigin}`;
    return `use:${scope}:${createHash('sha256').update(key, 'utf16le').digest('base64url')}`;
  }

  const updateTags = (tags: readonly string[], durations?: Durations): Promise<void> =>
    using((storage) => storage.reporting(() => storage.ledger.revalidate(tags, durations)));

  return {
    get: (key, softTags = []) =>
      using((storage) => storage.orElse(undefined, () => read(storage, keyOf(key), softTags))),
    set: (key, entry) =>
      using((storage) => storage.orElse(undefined, () => write(storage, keyOf(key), entry))),
    // Each read consults the ledger itself.
    refreshTags: () => Promise.resolve(),
    getExpiration: (...tags) =>
      using((storage) => storage.orElse(nextsNow(), () => expirationOf(storage, tags.flat()))),
    updateTags,
    expireTags: (...tags) => updateTags(tags),
    close: async () => storage?.close(),
  };
}

async function read(
  storage: Storage,
  key: string,
  softTags: readonly string[],
): Promise<UseCacheEntry | undefined> {
  const result = (await storage.read(key)) as Result | undefined;
  if (result === undefined) return undefined;
  const { bytes, begunAt, tags, ...times } = result;
  const verdict = judge(await storage.ledger.read([...tags, ...softTags]), begunAt);
  if (verdict === 'expired') return undefined;
  const value = new ReadableStream<Uint8Array>({
    start(controller) {
      // A copy, since its reader may transfer it.
      if (bytes.length > 0) controller.enqueue(new Uint8Array(bytes));
      controller.close();
    },
  });
  const revalidate = verdict === 'stale' ? -1 : times.revalidate;
  // The stored one is by its writer's clock, and finer than `begunAt`.
  const converted = begunAt - clockLagMs();
  const timestamp = Math.abs(converted - times.timestamp) < 2 ? times.timestamp : converted;
  return { ...times, timestamp, revalidate, tags: [...tags], value };
}

function write(storage: Storage, key: string, pending: Promise<UseCacheEntry>): Promise<void> {
  return storage.write(key, async () => {
    // A render that fails or is aborted is no failure of the cache, and Next deals with it.
    const entry = await collect(pending).catch(() => undefined);
    if (entry === undefined) return undefined;
    const seconds = isDev() ? Math.max(entry.expire, MIN_DEV_SECONDS) : entry.expire;
    if (seconds >= INFINITE_SECONDS) return { entry };
    return { entry, lifetime: { expiresAt: new Date(entry.begunAt + seconds * 1000) } };
  });
}

async function collect(pending: Promise<UseCacheEntry>): Promise<Result> {
  const { value, tags, timestamp, stale, revalidate, expire } = await pending;
  const chunks: Uint8Array[] = [];
  for await (const chunk of value) chunks.push(chunk);
  const begunAt = Math.min(Math.floor(timestamp + clockLagMs()), Date.now());
  const bytes = Buffer.concat(chunks);
  return { bytes, begunAt, tags: [...tags], timestamp, stale, revalidate, expire };
}

async function expirationOf(storage: Storage, tags: readonly string[]): Promise<number> {
  const marks = await storage.ledger.read(tags);
  const time = Math.max(0, ...marks.map((mark) => expiredBy(mark, Date.now())));
  return time === 0 ? 0 : time - clockLagMs();
}

function isDev(): boolean {
  return process.env.NODE_ENV === 'development';
}
