// The results of `fetch` and `unstable_cache`, and optimised images. As in Next's own cache, they
// do not depend on the app's code, and so outlast a build.

import { clockLagMs } from './clock.ts';
import { judge } from './mark.ts';
import type { CachedValue, CacheHit, EntryContext } from './protocol.ts';
import type { Storage } from './storage.ts';

interface Datum {
  readonly value: CachedValue | null;
  readonly lastModified: number;
  readonly tags: readonly string[];
  readonly begunAt: number;
}

/** Whether `kind` is that of data, and not of a page. */
export function isData(kind: string | undefined): boolean {
  return kind === 'FETCH' || kind === 'IMAGE';
}

/** Pages share data, so it is judged by the tags of this request as well as by its own. */
export async function getData(
  storage: Storage,
  key: string,
  context: EntryContext,
  revalidatedTags: readonly string[],
): Promise<CacheHit | null> {
  const datum = (await storage.read(`data:${key}`)) as Datum | undefined;
  if (datum === undefined) return null;
  const tags = [...datum.tags, ...(context.tags ?? []), ...(context.softTags ?? [])];
  if (tags.some((tag) => revalidatedTags.includes(tag))) return null;
  const verdict = judge(await storage.ledger.read(tags), datum.begunAt);
  const { value } = datum;
  // Next judges images by the date.
  const lastModified = datum.lastModified - (value?.kind === 'IMAGE' ? 0 : clockLagMs());
  if (verdict === 'fresh') return { value, lastModified };
  const seconds = context.revalidate || value?.revalidate;
  if (verdict === 'expired' || typeof seconds !== 'number' || seconds === Infinity) return null;
  // Next refreshes in the background what it finds to be past its time.
  return { value, lastModified: lastModified - 2 * Math.max(seconds, 60) * 1000 };
}

/** Stores data whose loading began at `begunAt`. */
export function setData(
  storage: Storage,
  key: string,
  value: CachedValue | null,
  context: EntryContext,
  begunAt: number,
): Promise<void> {
  const tags = [...(context.tags ?? value?.tags ?? [])];
  const entry: Datum = { value, lastModified: Date.now(), tags, begunAt };
  return storage.write(`data:${key}`, () => Promise.resolve({ entry }));
}
