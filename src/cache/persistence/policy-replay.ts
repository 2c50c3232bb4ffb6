// Brings the policy up to date while the log is replayed.
//
// A built-in policy resumes from the checkpoint, and a custom one from its last snapshot. Either then
// follows the records that come after. Where those include every hit and every choice of a victim,
// the policy ends up exactly where it was.

import { messagePack } from '../../codec/message-pack.ts';
import type { Key } from '../../contract/key.ts';
import type { Limits } from '../../policies/policy.ts';
import { FloatColumn } from '../../slots/column.ts';
import type { SavedFields } from '../../slots/image.ts';
import { ABSENT } from '../entries/entry-table.ts';
import type { Admission } from '../eviction/eviction.ts';
import { coldStart, type Saved } from '../eviction/policy-state.ts';
import type { Parts } from '../store/parts.ts';

/** The policy's side of a replay. */
export class PolicyReplay<K extends Key, V> {
  /** The entries' revision as of the snapshot that the policy took over, or of an empty log. */
  savedRevision = 0;
  /** The size of that snapshot. */
  savedBytes = 0;

  readonly #parts: Parts<K, V>;
  readonly #persistReads: boolean;
  /** The address of each slot's last record, for a policy that gets the entries at the end. */
  readonly #writtenAt = new FloatColumn();
  #isFollowing = false;
  #skipsRepeats = false;
  /** The limits that the log says that the policy was under. */
  #loggedLimits: Limits | undefined;

  constructor(parts: Parts<K, V>, persistReads: boolean) {
    this.#parts = parts;
    this.#persistReads = persistReads;
  }

  /** A policy that keeps no state, and is shown no hits, gets just the live entries at the end. */
  static wantsHistory(policy: { restore?: unknown }, persistReads: boolean): boolean {
    return persistReads || policy.restore !== undefined;
  }

  /** For a replay from the start. */
  beginEmpty(hasSnapshot: boolean): void {
    const { policy } = this.#parts.eviction;
    // A policy without `restore` has no reason to wait for the state, and would miss the hits.
    const awaitsState = hasSnapshot && policy.restore !== undefined;
    this.#isFollowing = PolicyReplay.wantsHistory(policy, this.#persistReads) && !awaitsState;
  }

  /** For a replay from a checkpoint that holds this policy's `image`. */
  resume(image: SavedFields): void {
    this.resize({ maxEntries: image.bound('maxEntries'), maxBytes: image.bound('maxBytes') });
    this.#parts.eviction.builtIn?.resume(image.part('state'));
    this.#isFollowing = true;
  }

  /** Called at a snapshot. */
  restore(encoded: Uint8Array): void {
    const { eviction, entries } = this.#parts;
    if (eviction.policy.restore === undefined || this.#isFollowing) return;
    if (this.#tryRestore(encoded)) this.savedRevision = entries.revision;
    else this.#insertAll();
    this.savedBytes = encoded.length;
    this.#isFollowing = true;
    eviction.journal?.giveUp();
  }

  resize(limits: Limits): void {
    const { eviction } = this.#parts;
    if (eviction.journal === undefined || !(limits.maxEntries >= 1 && limits.maxBytes >= 1)) return;
    eviction.policy.onResize?.((this.#loggedLimits = limits));
  }

  trim(): void {
    if (this.#isFollowing) this.#parts.eviction.trim();
  }

  noteUnlogged(): void {
    this.#parts.eviction.journal?.giveUp(true);
  }

  /**
   * The writer did not close the log, so its hits since the checkpoint are lost. What says less than
   * those is then left out too, which spares reading and saving most of the policy's pages.
   */
  noteCrash(): void {
    const { own, journal } = this.#parts.eviction;
    this.#skipsRepeats = !this.#persistReads && own?.slightsOverwrites === true;
    if (this.#skipsRepeats) journal?.giveUp();
  }

  /** `isRepeat` for an overwrite that keeps the size and the cost. */
  put(entry: Admission<K>, address: number, isRepeat: boolean): void {
    if (isRepeat && this.#skipsRepeats) return;
    if (this.#isFollowing) this.#parts.eviction.admit(entry);
    else this.#writtenAt.set(entry.slot, address);
  }

  move(from: number, to: number): void {
    const { eviction, entries } = this.#parts;
    if (!this.#isFollowing) return this.#writtenAt.set(to, this.#writtenAt.get(from));
    if (!eviction.isCustom || eviction.journal !== undefined) return eviction.move(from, to);
    eviction.remove(entries.keyAt(to), from);
    eviction.readmit(to, true);
  }

  hit(slot: number): void {
    if (this.#isFollowing) this.#parts.eviction.hit(slot);
  }

  miss(miss: number): void {
    if (this.#isFollowing) this.#parts.eviction.miss(miss);
  }

  /** Called while the entry is still in the table. */
  remove(slot: number, evicted: boolean): void {
    if (!this.#isFollowing) return;
    const { eviction } = this.#parts;
    const { journal } = eviction;
    // Choosing a victim moves hands and counters, which is part of the state to be rebuilt.
    const isExact = journal === undefined ? this.#persistReads : !journal.isInexact;
    const chosen = evicted && isExact ? eviction.victim() : slot;
    if (chosen !== slot) journal?.giveUp();
    // The log was written under another policy. This one may have let go of its choice already.
    if (chosen !== slot && chosen !== ABSENT) eviction.spare(chosen);
    if (evicted && (chosen !== slot || !isExact)) eviction.builtIn?.nominate(slot);
    this.#tellOfRemoval(slot);
  }

  clear(): void {
    const { eviction, entries } = this.#parts;
    if (!this.#isFollowing || eviction.startOver()) return;
    for (const slot of entries.table.live()) this.#tellOfRemoval(slot);
  }

  /** With `keepsLimits`, the policy stays under those in the log, whatever the cache's are. */
  end(keepsLimits: boolean): void {
    const { eviction } = this.#parts;
    const { limits, journal } = eviction;
    const logged = this.#loggedLimits;
    const isSame = logged?.maxEntries === limits.maxEntries && logged.maxBytes === limits.maxBytes;
    if (journal !== undefined && !isSame && !keepsLimits) eviction.resize(limits);
    if (this.#isFollowing) return;
    this.#insertAll();
    journal?.giveUp();
  }

  #tellOfRemoval(slot: number): void {
    const { eviction } = this.#parts;
    eviction.remove(eviction.keyToRemove(slot), slot);
    const failure = eviction.takeFailure();
    if (failure !== undefined) throw failure;
  }

  #tryRestore(encoded: Uint8Array): boolean {
    const { eviction, entries, events } = this.#parts;
    const { policy, limits, builtIn } = eviction;
    // A user's policy would hold copies of byte keys, which its Map or Set could not match again.
    if (!builtIn && entries.listings.all().some((key) => typeof key === 'object')) return false;
    try {
      const { name, maxEntries, maxBytes, state } = messagePack.decode(encoded) as Saved;
      const isSame = maxEntries === limits.maxEntries && maxBytes === limits.maxBytes;
      // A user's snapshot may depend on its limits in ways that its `onResize` does not undo.
      if (name !== policy.name || (!isSame && builtIn === undefined)) return false;
      // As if it had been configured at the moment of saving, so that the hottest entries stay.
      if (!isSame) policy.onResize?.({ maxEntries, maxBytes });
      try {
        policy.restore?.(state);
      } finally {
        if (eviction.journal !== undefined) this.#loggedLimits = { maxEntries, maxBytes };
        else if (!isSame) policy.onResize?.(limits);
      }
      return true;
    } catch (cause) {
      events.queueError(coldStart('restored', cause));
      return false;
    }
  }

  /** In order of writing. Within a frame that a checkpoint has spared the replay, of insertion. */
  #insertAll(): void {
    const { eviction, entries } = this.#parts;
    const { table, stored } = entries;
    const writtenAt = (slot: number): number =>
      this.#writtenAt.get(slot) || (stored?.places.frameAt(slot) ?? 0);
    const slots = [...table.live()];
    slots.sort((a, b) => writtenAt(a) - writtenAt(b) || table.orderAt(a) - table.orderAt(b));
    for (const slot of slots) eviction.readmit(slot, true);
  }
}
