import type { Key } from '../../contract/key.ts';
import type { Admission, Eviction } from '../eviction/eviction.ts';
import type { PolicySide } from '../persistence/replayer.ts';
import type { Parts } from '../store/parts.ts';

/** Tells the policy of what other openers do. That has happened, so the policy cannot refuse it. */
export class PolicyFollower<K extends Key, V> implements PolicySide<K> {
  readonly #parts: Parts<K, V>;
  readonly #eviction: Eviction<K, V>;

  constructor(parts: Parts<K, V>) {
    this.#parts = parts;
    this.#eviction = parts.eviction;
  }

  put(entry: Admission<K>): void {
    this.tell(() => this.#eviction.admit(entry));
  }

  hit(slot: number): void {
    this.tell(() => this.#eviction.hit(slot));
  }

  miss(miss: number): void {
    this.#eviction.miss(miss);
  }

  move(from: number, to: number): void {
    const eviction = this.#eviction;
    if (!eviction.isCustom) return eviction.move(from, to);
    this.tell(() => eviction.remove(this.#parts.entries.keyAt(to), from));
    this.tell(() => eviction.readmit(to, true));
  }

  remove(slot: number, evicted: boolean): void {
    const eviction = this.#eviction;
    // Choosing moves hands and counters, which would otherwise stand still in an opener that only reads.
    if (evicted && (eviction.isCustom || eviction.victim() !== slot))
      eviction.builtIn?.nominate(slot);
    this.tell(() => eviction.remove(eviction.keyToRemove(slot), slot));
  }

  clear(): void {
    if (this.#eviction.startOver()) return;
    for (const slot of this.#parts.entries.table.live()) this.remove(slot, false);
  }

  /** Like `clear`, once the log has gone that holds the keys and pages which were never read. */
  forget(): void {
    const { journal, builtIn } = this.#eviction;
    if (journal === undefined) this.clear();
    else builtIn?.startOver();
  }

  trim(): void {
    this.#eviction.trim();
  }

  restore(): void {
    // Each opener's policy has its own state.
  }

  resize(): void {
    // The limits of all come as a notice.
  }

  noteUnlogged(): void {
    // As for `restore`.
  }

  /** Makes `call`, and reports what a custom policy throws in it. */
  tell(call: () => void): void {
    const { events } = this.#parts;
    try {
      call();
    } catch (error) {
      if (!this.#eviction.isCustom) throw error;
      events.queueError(error);
    }
    const failure = this.#eviction.takeFailure();
    if (failure !== undefined) events.queueError(failure);
  }
}
