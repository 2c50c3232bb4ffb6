// Carries the policy's order across a restart.
//
// The log holds the policy's state as of the last close or compaction. A policy that can restore it
// does so, and then follows the records that come after. With `persistReads` those include every hit
// and every choice of a victim, so the policy ends up exactly where it was.

import { messagePack } from '../../codec/message-pack.ts';
import { CacheError, messageOf } from '../../contract/errors.ts';
import type { Key } from '../../contract/key.ts';
import type { Limits } from '../../policies/policy.ts';
import { ABSENT } from '../entries/entry-table.ts';
import type { Store } from '../store/store.ts';

interface Saved extends Limits {
  readonly name: string;
  readonly state: unknown;
}

/** Captures the policy's state, and returns what encodes it for a `Policy` record, if there is any. */
export function capturePolicyState<K extends Key, V>(
  store: Store<K, V>,
): () => Uint8Array | undefined {
  const { policy, limits, guard } = store.eviction;
  function orReport<T>(step: () => T): T | undefined {
    try {
      return step();
    } catch (cause) {
      store.events.queueError(coldStart('saved', cause));
      return undefined;
    }
  }
  const saved = orReport(
    (): Saved | undefined =>
      policy.snapshot && { name: policy.name ?? '', ...limits, state: policy.snapshot() },
  );
  const encode = (): Uint8Array | undefined => saved && orReport(() => messagePack.encode(saved));
  if (guard === undefined) return encode;
  // A user's snapshot may be the live state, and so cannot wait.
  const encoded = encode();
  return () => encoded;
}

/** Appends the policy's present state to the log, if it has any to give. */
export function savePolicyState<K extends Key, V>(store: Store<K, V>): void {
  const state = capturePolicyState(store)();
  if (state !== undefined) store.log?.savePolicy(state);
}

/** Brings the policy up to date while the log is replayed. */
export class PolicyReplay<K extends Key, V> {
  readonly #store: Store<K, V>;
  readonly #persistReads: boolean;
  /** When each live slot was last written, as a count of records. */
  readonly #writtenAt: number[] = [];
  #writes = 0;
  #following = false;

  constructor(store: Store<K, V>, persistReads: boolean) {
    this.#store = store;
    this.#persistReads = persistReads;
  }

  /** A policy that keeps no state, and is shown no hits, gets just the live entries at the end. */
  get #wantsHistory(): boolean {
    return this.#persistReads || this.#store.eviction.policy.restore !== undefined;
  }

  begin(hasSavedState: boolean): void {
    const { eviction } = this.#store;
    eviction.start();
    // A policy without `restore` has no reason to wait for the state, and would miss the hits.
    const awaitsState = hasSavedState && eviction.policy.restore !== undefined;
    this.#following = this.#wantsHistory && !awaitsState;
  }

  /** Called at the saved state. Returns whether the policy took it. */
  restore(encoded: Uint8Array): boolean {
    if (this.#store.eviction.policy.restore === undefined) return false;
    const restored = this.#tryRestore(encoded);
    if (!restored) this.#insertAll();
    this.#following = true;
    return restored;
  }

  put(slot: number, key: K, size: number, isNew: boolean): void {
    if (this.#following) this.#store.eviction.policy.onSet(key, slot, size, isNew);
    else this.#writtenAt[slot] = this.#writes++;
  }

  hit(slot: number): void {
    if (this.#following) this.#store.eviction.policy.onGet(this.#store.table.keyAt(slot), slot);
  }

  /** Called while the entry is still in the table. */
  remove(slot: number, evicted: boolean): void {
    if (!this.#following) return;
    const { eviction, table } = this.#store;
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
    const { eviction, table, events } = this.#store;
    const { policy, limits, builtIn } = eviction;
    // A user's policy would hold copies of byte keys, which its Map or Set could not match again.
    if (builtIn === undefined && table.hasByteKeys) return false;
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
    const { policy, limits } = this.#store.eviction;
    try {
      policy.onResize?.({ maxEntries, maxBytes });
      policy.restore?.(state);
    } finally {
      policy.onResize?.(limits);
    }
  }

  #insertAll(): void {
    const writtenAt = this.#writtenAt;
    const slots = [...this.#store.table.slots.values()];
    for (const slot of slots.sort((a, b) => writtenAt[a] - writtenAt[b])) this.#insert(slot);
  }

  #insert(slot: number): void {
    const { eviction, table } = this.#store;
    eviction.policy.onSet(table.keyAt(slot), slot, table.sizeAt(slot), true);
  }
}

function coldStart(verb: string, cause: unknown): CacheError {
  const message = `The policy's state could not be ${verb}, so its order is rebuilt from the log: ${messageOf(cause)}`;
  return new CacheError('ERR_CACHE_POLICY', message, { cause });
}
