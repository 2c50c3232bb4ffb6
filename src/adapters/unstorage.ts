import type { Driver, StorageMeta, StorageValue, TransactionOptions } from 'unstorage';
import type { OpenOptions } from '../cache/options/options.ts';
import { badOption, checkFields } from '../contract/checks.ts';
import type { AnyCache } from './any-cache.ts';
import { readTtl } from './host-ttl.ts';
import { Section } from './section.ts';
import { Source, type DirectoryOptions } from './source.ts';

const MS_PER_SECOND = 1000;

/** The options of the default export: a directory, and those of `Cache.open`. */
export interface DriverOptions extends OpenOptions<string> {
  /** The directory of the cache. */
  base: string;
}

/** An unstorage driver in the directory `base`, in the form that a Nitro or Nuxt config can name. */
export default function aofCacheDriver(options: DriverOptions): Driver {
  const { base, ...cache } = Object(options) as Partial<DriverOptions> & { driver?: unknown };
  // Nitro may pass on the whole of a mount's config.
  delete cache.driver;
  if (typeof base !== 'string' || base === '')
    throw badOption('base', 'the path of a directory', base);
  return { ...createDriver(base, { cache }), options };
}

/** An unstorage driver in a directory, or over a `Cache` or an `AsyncCache` of the caller's. */
export function createDriver(cache: AnyCache | string, options?: DirectoryOptions): Driver {
  checkFields('the options', options, ['cache']);
  const source = new Source(cache, options?.cache);
  const section = new Section(source, 'unstorage:');
  const read = async (key: string): Promise<StorageValue> => orNull(await section.get(key));
  const write = async (key: string, value: unknown, options?: TransactionOptions): Promise<void> =>
    section.set(key, value, { ttl: ttlMs(options) });

  return {
    name: 'aof-cache',
    flags: { ttl: true },
    hasItem: (key) => section.has(key),
    getItem: read,
    getItemRaw: read,
    setItem: write,
    setItemRaw: write,
    async getItems(items) {
      const values = await section.getMany(items.map(({ key }) => key));
      return items.map(({ key }, index) => ({ key, value: orNull(values[index]) }));
    },
    async setItems(items, common) {
      await section.setMany(items.map((item) => ({ ...item, ttl: ttlMs(item.options ?? common) })));
    },
    async removeItem(key) {
      await section.delete(key);
    },
    getMeta: async (key) => toMeta(await section.remainingTtl(key)),
    getKeys: (base) => section.keys(toPrefix(base)),
    clear: (base) => section.clear(toPrefix(base)),
    dispose: () => source.close(),
  };
}

function orNull(value: unknown): StorageValue {
  return value ?? null;
}

/** As in unstorage's own drivers, a `ttl` of 0 is the same as none. */
function ttlMs(options: TransactionOptions | undefined): number | undefined {
  const seconds = readTtl(options?.ttl) ?? 0;
  if (typeof seconds !== 'number')
    throw badOption('ttl', 'a number of seconds, such as 3600', seconds);
  return seconds === 0 ? undefined : seconds * MS_PER_SECOND;
}

function toMeta(remainingMs: number | undefined): StorageMeta | null {
  if (remainingMs === undefined) return null;
  return remainingMs === Infinity ? {} : { ttl: Math.ceil(remainingMs / MS_PER_SECOND) };
}

/** A base is whole segments, so `a` does not cover `ab`. unstorage omits it for a whole mount. */
function toPrefix(base = ''): string {
  return base === '' || base.endsWith(':') ? base : `${base}:`;
}
