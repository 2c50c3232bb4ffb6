// Next does not say when it began to make what it stores, and a revalidation since then must count.
// It begins after a read, but nothing ties a write to its read. So a write is taken to have begun
// with the first read since the last write that gave Next a reason, or else with the latest.

import { nextsNow } from './clock.ts';
import { type CacheHit, type EntryContext, EXPIRED } from './protocol.ts';

/** More than one request reads. Only a worker of `next build` keeps a handler for longer. */
const MAX_KEYS = 10_000;

/** The reads of one handler. */
export class RenderStarts {
  /** Stands in where Next renders without reading first. */
  readonly #createdAt = Date.now();
  readonly #reads = new Map<string, { at: number; awaitsWrite: boolean }>();

  /** Notes a read that began `at` that time and found `hit`. */
  noteRead(key: string, at: number, hit: CacheHit | null, context: EntryContext): void {
    if (this.#reads.get(key)?.awaitsWrite) return;
    if (this.#reads.size === MAX_KEYS) this.#reads.clear();
    this.#reads.set(key, { at, awaitsWrite: hit === null || isPastItsTime(hit, context) });
  }

  /** Notes a write, and returns the time at which it may have begun. */
  noteWrite(key: string): number {
    const read = this.#reads.get(key);
    if (read === undefined) return this.#createdAt;
    read.awaitsWrite = false;
    return read.at;
  }
}

/** Whether Next refreshes `hit` in the background. */
function isPastItsTime(hit: CacheHit, context: EntryContext): boolean {
  const seconds = context.revalidate || hit.value?.revalidate || hit.cacheControl?.revalidate;
  if (hit.lastModified === EXPIRED) return true;
  return typeof seconds === 'number' && nextsNow() - hit.lastModified >= seconds * 1000;
}
