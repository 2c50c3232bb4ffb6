import { steadyNow } from '../../runtime/steady-time.ts';
import type { Place } from '../server/keyspace.ts';

/** Stands for every key, and is the id of none. */
const ALL = '*';

/** The changes of this node that the local cache may not show yet. */
export class OwnChanges {
  readonly #maxStaleMs: number;
  /** How many changes to each key are under way. */
  readonly #underWay = new Map<string, number>();
  /** When changes ended that have not been met in the stream, oldest first. */
  readonly #endedAt = new Map<string, number>();

  constructor(maxStaleMs: number) {
    this.#maxStaleMs = maxStaleMs;
  }

  /** Begins a change to `places`, or to every key. Its end says whether the cache now shows it. */
  begin(places: readonly Place[] | undefined): (isApplied: boolean) => void {
    const ids = places?.map(({ id }) => id) ?? [ALL];
    for (const id of ids) this.#underWay.set(id, (this.#underWay.get(id) ?? 0) + 1);
    return (isApplied) => {
      for (const id of ids) {
        const left = (this.#underWay.get(id) ?? 1) - 1;
        if (left === 0) this.#underWay.delete(id);
        else this.#underWay.set(id, left);
      }
      this.#remember(isApplied ? [] : ids);
    };
  }

  isUnderWay({ id }: Place): boolean {
    return this.#underWay.size > 0 && (this.#underWay.has(id) || this.#underWay.has(ALL));
  }

  /** Whether a copy may be from before one of them, if the stream was last read at `caughtUpAt`. */
  outdates(place: Place, caughtUpAt: number): boolean {
    if (this.isUnderWay(place)) return true;
    if (this.#endedAt.size === 0) return false;
    return [place.id, ALL].some((id) => (this.#endedAt.get(id) ?? -Infinity) >= caughtUpAt);
  }

  #remember(ids: readonly string[]): void {
    if (ids.length === 0 && this.#endedAt.size === 0) return;
    const now = steadyNow();
    for (const id of ids) {
      this.#endedAt.delete(id);
      this.#endedAt.set(id, now);
    }
    // By then a copy is served only after a later catching up.
    for (const [id, endedAt] of this.#endedAt) {
      if (now - endedAt <= this.#maxStaleMs) return;
      this.#endedAt.delete(id);
    }
  }
}
