import type { Driver, StorageMeta, StorageValue, TransactionOptions } from 'unstorage';
import { badOption } from '../contract/checks.ts';
import { readTtl } from './host-ttl.ts';
import { checkCache, Section, type AnyCache } from './section.ts';

const MS_PER_SECOND = 1000;

/** An unstorage driver over a `Cache` or an `AsyncCache`, which stays the caller's to close. */
export function createDriver(cache: AnyCache): Driver {
  const section = new Section(checkCache(cache), 'unstorage:');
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
