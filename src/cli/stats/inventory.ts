// What a cache holds, found without reading any value.

import { TIER, type Outline } from '../../contract/tier-access.ts';
import type { Cache, Key } from '../../index.ts';

/** The tags and entries that are named. */
const LISTED = 10;

const MINUTE_MS = 60_000;
const HOUR_MS = 60 * MINUTE_MS;
const DAY_MS = 24 * HOUR_MS;

/** Entries, and their bytes together. */
export interface Share {
  entries: number;
  bytes: number;
}

/** The spans of time left. An entry counts in the first that it fits. */
export type Span = 'minute' | 'hour' | 'day' | 'later' | 'never';

/** How the entries of a cache are spread. */
export interface Inventory {
  readonly expiry: Readonly<Record<Span, Share>>;
  readonly distinctTags: number;
  /** Those with the most entries, in that order. */
  readonly tags: readonly (Share & { readonly tag: string })[];
  readonly largest: readonly { readonly key: Key; readonly bytes: number }[];
}

/** Goes through the entries of `view` that are alive at `now`. */
export function takeInventory(view: Cache, now: number): Inventory {
  const expiry = { minute: none(), hour: none(), day: none(), later: none(), never: none() };
  const tags = new Map<string, Share>();
  const largest: Outline[] = [];
  for (const entry of view[TIER].outlines()) {
    const { bytes, deadline } = entry;
    if (deadline <= now) continue;
    count(expiry[spanOf(deadline - now)], bytes);
    for (const tag of entry.tags) {
      tags.set(tag, count(tags.get(tag) ?? none(), bytes));
    }
    if (largest.length === LISTED && bytes <= largest[LISTED - 1].bytes) continue;
    largest.push(entry);
    largest.sort((a, b) => b.bytes - a.bytes).splice(LISTED);
  }
  return {
    expiry,
    distinctTags: tags.size,
    tags: [...tags]
      .sort(([, a], [, b]) => b.entries - a.entries || b.bytes - a.bytes)
      .slice(0, LISTED)
      .map(([tag, share]) => ({ tag, ...share })),
    largest: largest.flatMap((entry) => {
      const key = entry.readKey();
      return key === undefined ? [] : [{ key, bytes: entry.bytes }];
    }),
  };
}

function none(): Share {
  return { entries: 0, bytes: 0 };
}

function count(share: Share, bytes: number): Share {
  share.entries++;
  share.bytes += bytes;
  return share;
}

function spanOf(leftMs: number): Span {
  if (leftMs <= MINUTE_MS) return 'minute';
  if (leftMs <= HOUR_MS) return 'hour';
  if (leftMs <= DAY_MS) return 'day';
  return leftMs < Infinity ? 'later' : 'never';
}
