// A store of the user's may evict a mark, and an absent mark looks like that of a tag which was never
// revalidated. So there, one more entry of bounded size vouches for all tags: it hashes them into
// buckets, and has the time of the last revalidation in each. A tag without a mark is taken to have
// been revalidated then. If the summary itself is lost, its successor vouches for nothing before it.
// Either way, a loss costs a miss and never serves what was revalidated.

import { markAt, timeOf, type Mark } from './mark.ts';
import { getOrCreate, PREFIX, update, type NextStore } from './store.ts';

const { createHash } = process.getBuiltinModule('node:crypto');

/** At most some 15 KB, which each revalidation rewrites. */
const BUCKETS = 1024;

/** The key of the summary. */
export const SUMMARY_KEY = `${PREFIX}summary`;

/** The latest times at which marks may have been written. */
export interface Summary {
  /** It knows nothing of the time up to this. */
  readonly since: number;
  readonly buckets: Readonly<Partial<Record<number, number>>>;
}

/** The summary, which is begun if there is none. It must be there before any other key is written. */
export function summaryOf(store: NextStore): Promise<Summary> {
  return getOrCreate(store, SUMMARY_KEY, async () => {
    const isUnused = [...(await store.keys({ prefix: PREFIX, limit: 1 }))].length === 0;
    return { since: isUnused ? 0 : Date.now(), buckets: {} };
  });
}

/**
 * Enters `marks`, which are about to be written under their keys. Returns what to presume of each
 * key that is empty, so that a lenient mark does not take the place of a strict one that was lost.
 */
export async function vouchFor(store: NextStore, marks: [string, Mark][]): Promise<Mark[]> {
  const before = await summaryOf(store);
  await update<Summary>(store, SUMMARY_KEY, (summary = before) => {
    const buckets = { ...summary.buckets };
    for (const [key, mark] of marks) {
      const bucket = bucketOf(key);
      buckets[bucket] = Math.max(buckets[bucket] ?? 0, timeOf(mark));
    }
    return { since: summary.since, buckets };
  });
  return marks.map(([key]) => markAt(latestFor(before, key)));
}

/** The strictest mark that may once have been under `key`. */
export async function presumeMark(store: NextStore, summary: Summary, key: string): Promise<Mark> {
  const time = latestFor(summary, key);
  // Once it is stored, the other tags of its bucket no longer disturb this one.
  return time === summary.since ? markAt(time) : getOrCreate(store, key, () => markAt(time));
}

function latestFor({ since, buckets }: Summary, key: string): number {
  return Math.max(since, buckets[bucketOf(key)] ?? 0);
}

function bucketOf(key: string): number {
  return createHash('sha256').update(key).digest().readUInt16LE() % BUCKETS;
}
