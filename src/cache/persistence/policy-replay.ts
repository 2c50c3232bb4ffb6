// The log holds the policy's state as of the last close or compaction. A policy that can restore it
// does so, and then follows the records that come after. With `persistReads` those include every hit
// and every choice of a victim, so the policy ends up exactly where it was.

import { messagePack } from '../../codec/message-pack.ts';
import type { Key } from '../../contract/key.ts';
import { ABSENT } from '../entries/entry-table.ts';
import { coldStart, type Saved } from '../eviction/policy-state.ts';
import type { Parts } from '../store/parts.ts';

/** Brings the policy up to date while the log is replayed. */
export class PolicyReplay<K extends Key, V> {
  readonly #parts: Parts<K, V>;
  readonly #persistReads: boolean;
  /** When each live slot was last written, as a count of records. */
  readonly #writtenAt: number[] = [];
  #writes = 0;
  #following = false;

  constructor(parts: Parts<K, V>, persistReads: boolean) {
    this.#parts = parts;
    this.#persistReads = persistReads;
  }

  /** A policy that keeps no state, and is shown no hits, gets just the live entries at the end. */
  get #wantsHistory(): boolean {
    return this.#persistReads || this.#parts.eviction.policy.restore !== undefined;
  }

  begin(hasSavedState: boolean): void {
    const { eviction } = this.#parts;
    eviction.start();
    // A policy without `restore` has no reason to wait for the state, and would miss the hits.
    const awaitsState = hasSavedState && eviction.policy.restore !== undefined;
    this.#following = this.#wantsHistory && !awaitsState;
  }

  /** Called at the saved state. Returns whether the policy took it. */
  restore(encoded: Uint8Array): boolean {
    if (this.#parts.eviction.policy.restore === undefined) return false;
    const restored = this.#tryRestore(encoded);
    if (!restored) this.#insertAll();
    this.#following = true;
    return restored;
  }

  put(slot: number, key: K, size: number, isNew: boolean): void {
    if (this.#following) this.#parts.eviction.policy.onSet(key, slot, size, isNew);
    else this.#writtenAt[slot] = this.#writes++;
  }

  hit(slot: number): void {
    if (this.#following) this.#parts.eviction.hit(slot);
  }

  /** Called while the entry is still in the table. */
  remove(slot: number, evicted: boolean): void {
    if (!this.#following) return;
    const { eviction } = this.#parts;
    const { table } = this.#parts.entries;
    // Choosing a victim moves hands and counters, which is part of the state to be rebuilt.
    const chosen = evicted && this.#persistReads ? eviction.victim() : ABSENT;
    if (chosen !== ABSENT && chosen !== slot) {
      // The log was written under another policy. This one may have let go of its choice already.
      eviction.policy.onDelete(table.keyAt(chosen), chosen);
      this.#insert(chosen);
    }
    eviction.policy.onDelete(table.keyAt(slot), slot);
  }

  end(): void {
    if (!this.#following) this.#insertAll();
  }

  #tryRestore(encoded: Uint8Array): boolean {
    const { eviction, entries, events } = this.#parts;
    const { policy, limits, builtIn } = eviction;
    // A user's policy would hold copies of byte keys, which its Map or Set could not match again.
    if (builtIn === undefined && entries.table.hasByteKeys) return false;
    try {
      const saved = messagePack.decode(encoded) as Saved;
      if (saved.name !== policy.name) return false;
      if (saved.maxEntries === limits.maxEntries && saved.maxBytes === limits.maxBytes) {
        policy.restore?.(saved.state);
        return true;
      }
      // A user's snapshot may depend on its limits in ways that its `onResize` does not undo.
      if (builtIn !== undefined) this.#restoreAndResize(saved);
      return builtIn !== undefined;
    } catch (cause) {
      events.queueError(coldStart('restored', cause));
      return false;
    }
  }

  /** Has the effect of `configure` at the moment of saving, so the hottest entries stay. */
  #restoreAndResize({ maxEntries, maxBytes, state }: Saved): void {
    const { policy, limits } = this.#parts.eviction;
    try {
      policy.onResize?.({ maxEntries, maxBytes });
      policy.restore?.(state);
    } finally {
      policy.onResize?.(limits);
    }
  }

  #insertAll(): void {
    const writtenAt = this.#writtenAt;
    const slots = [...this.#parts.entries.table.slots.values()];
    for (const slot of slots.sort((a, b) => writtenAt[a] - writtenAt[b])) this.#insert(slot);
  }

  #insert(slot: number): void {
    const { eviction } = this.#parts;
    const { table } = this.#parts.entries;
    eviction.policy.onSet(table.keyAt(slot), slot, table.sizeAt(slot), true);
  }
}
