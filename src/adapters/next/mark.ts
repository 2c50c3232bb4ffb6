// A revalidation removes nothing, since the entries that it concerns cannot be listed: a soft tag
// belongs to the request and not to the entry, and a render may be under way. It leaves a mark on
// the tag instead, and each read compares the marks with the time at which its entry was begun.

/** The combined effect of all revalidations of one tag. Times are epoch milliseconds. */
export interface Mark {
  /** What was begun by this time is expired. */
  readonly expired: number;
  /** What was begun by this time is stale: it may be served while it is made anew. */
  readonly stale: number;
  /** From this time on, what is stale is expired. */
  readonly deadline: number;
}

/** The state of an entry, given the marks of its tags. */
export type Verdict = 'fresh' | 'stale' | 'expired';

/** The profile of a revalidation: the seconds for which stale entries may still be served. */
export interface Durations {
  expire?: number | undefined;
}

/** Stands for no deadline, since not every codec keeps `Infinity`. */
const NEVER = Number.MAX_SAFE_INTEGER;

/** The mark of a revalidation at `time`. Without `durations`, nothing stale may be served. */
export function markAt(time: number, durations?: Durations): Mark {
  const graceMs = durations === undefined ? 0 : (durations.expire ?? Infinity) * 1000;
  if (graceMs > 0) return { expired: 0, stale: time, deadline: Math.min(time + graceMs, NEVER) };
  return { expired: time, stale: 0, deadline: NEVER };
}

/** A mark that is as strict as both, so that a lenient revalidation never brings an entry back. */
export function merge(earlier: Mark | undefined, later: Mark): Mark {
  if (earlier === undefined) return later;
  const expired = Math.max(expiredBy(earlier, timeOf(later)), later.expired);
  const pending = [earlier, later].filter(({ stale }) => stale > expired);
  return {
    expired,
    stale: Math.max(0, ...pending.map(({ stale }) => stale)),
    deadline: Math.min(NEVER, ...pending.map(({ deadline }) => deadline)),
  };
}

/** When the tag was last revalidated. */
export function timeOf({ expired, stale }: Mark): number {
  return Math.max(expired, stale);
}

/** What was begun by the time that this returns is expired at `now`. */
export function expiredBy(mark: Mark, now: number): number {
  return mark.deadline <= now ? timeOf(mark) : mark.expired;
}

/** Within one millisecond the order is unknown, and the revalidation wins. */
export function judge(marks: readonly Mark[], begunAt: number): Verdict {
  const now = Date.now();
  if (marks.some((mark) => begunAt <= expiredBy(mark, now))) return 'expired';
  return marks.some(({ stale }) => begunAt <= stale) ? 'stale' : 'fresh';
}
