// How much is kept in Redis, sent to it and asked of it at a time.

const KIB = 1024;

/** What `history` allows for each change: an entry of a stream with one key of usual length. */
const BYTES_PER_CHANGE = 80;

/** With key tracking, a script that reads costs Redis 7.0 and older the square of its keys. */
const TRACKED_KEYS = 32;

/** A limit on some items, which the first item may exceed by itself. */
export interface PageSize {
  readonly items: number;
  readonly bytes: number;
}

/** One entry of a stream. Every script reads the last one. */
export const CHANGE_SIZE: PageSize = { items: 100, bytes: 4 * KIB };

/** The bounds of one cache. Its shards work side by side over one network, so they share them. */
export interface Bounds {
  /** How many entries each stream keeps. */
  readonly history: number;
  /** A stream holds between one and two laps. */
  readonly lapBytes: number;
  /** The keys of a removal, and the bytes of any reply. */
  readonly page: PageSize;
  /** The keys of a read. */
  readonly read: PageSize;
  /** Far larger than a page, since only what goes in one script is atomic. */
  readonly write: PageSize;
}

/** The bounds for the option `history`. */
export function boundsFor(history: number, shards: number, tracksKeys: boolean): Bounds {
  const share = (bytes: number, least: number): number =>
    Math.max(Math.ceil(bytes / shards), least);
  const page = { items: share(2000, 100), bytes: share(512 * KIB, 16 * KIB) };
  return {
    history: Math.min(history, Number.MAX_SAFE_INTEGER),
    lapBytes: Math.min(share((history * BYTES_PER_CHANGE) / 2, 16 * KIB), Number.MAX_SAFE_INTEGER),
    page,
    read: tracksKeys ? { ...page, items: TRACKED_KEYS } : page,
    write: { items: share(10_000, 1000), bytes: share(8 * KIB * KIB, KIB * KIB) },
  };
}

/** The page of `items` that starts at `from`. */
export function pageAt<T>(
  items: readonly T[],
  from: number,
  size: PageSize,
  bytesOf: (item: T) => number,
): T[] {
  const last = Math.min(items.length, from + size.items);
  let end = from;
  for (let bytes = 0; end < last; end++) {
    if ((bytes += bytesOf(items[end])) > size.bytes && end > from) break;
  }
  return items.slice(from, end);
}

/** All the pages of `items`. */
export function pagesOf<T>(
  items: readonly T[],
  size: PageSize,
  bytesOf: (item: T) => number,
): T[][] {
  const pages: T[][] = [];
  for (let from = 0; from < items.length; from += pages[pages.length - 1].length)
    pages.push(pageAt(items, from, size, bytesOf));
  return pages;
}
