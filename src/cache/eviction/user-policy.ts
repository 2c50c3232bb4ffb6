// A policy that a user has defined. It is shown the entries, and is trusted with nothing: whatever it
// throws or names, its structures stay sound, and hold only the slots of entries.
//
// `state.entry(slot)` must give the entry as the policy last heard of it. That is mostly what the table has.
// But the policy hears of a transaction before the table does, and of a backlog after. For those slots,
// a stand-in answers until `settle`.

import type { CacheError } from '../../contract/errors.ts';
import type { Key } from '../../contract/key.ts';
import { DefinedPolicy } from '../../policies/defined/defined-policy.ts';
import type { PolicyDefinition, PolicyEntry } from '../../policies/definition.ts';
import { NONE } from '../../policies/slot-lists.ts';
import type { Image, SavedFields } from '../../slots/image.ts';
import type { Entries } from '../entries/entries.ts';
import { LostPage } from '../entries/lost-page.ts';
import { type EntryOwner, TableEntry, UnreadableEntry } from './policy-entries.ts';
import { DEFINED_PREFIX, policyFailure } from './policy-state.ts';

/** Drives a user's definition. */
export class UserPolicy<K extends Key, V> extends DefinedPolicy<K, V> implements EntryOwner<K, V> {
  declare readonly entries: Entries<K, V>;
  /** Whether it asks for keys, tags or values. Compaction then keeps the records that a replay would show it. */
  readsRecords = false;
  /** Whether it has missed an insert or a removal, since the entry could not be read. */
  isIncomplete = false;
  /** Whether an entry may be unknown to it, since `onSet` has thrown. */
  mayHaveStrays = false;
  /** What `onDelete` has thrown first. A removal cannot be refused, so this waits for its end. */
  failure: CacheError | undefined = undefined;
  /** The entry that the next `onSet` or `evictSlot` is for. */
  incoming: PolicyEntry<K, V> | undefined = undefined;
  /** The stand-ins. Mostly there is just one, which spares the map. */
  private lastSlot = NONE;
  private last: PolicyEntry<K, V> | undefined = undefined;
  private readonly earlier = new Map<number, PolicyEntry<K, V>>();

  constructor(definition: PolicyDefinition<K, V>, entries: Entries<K, V>) {
    super(definition, DEFINED_PREFIX + definition.name);
    this.entries = entries;
  }

  get hasQuota(): boolean {
    return this.hooks.needsRoom !== undefined;
  }

  get isRanked(): boolean {
    return this.hooks.ranking !== undefined;
  }

  /** How many entries it has been told of. */
  get size(): number {
    return this.structures.nodes.known.size;
  }

  override image(): Image {
    return { ...super.image(), readsRecords: Number(this.readsRecords) };
  }

  override resume(saved: SavedFields): void {
    super.resume(saved);
    this.readsRecords = saved.integer('readsRecords') === 1;
    this.mayHaveStrays = true;
  }

  knows(slot: number): boolean {
    return this.structures.nodes.known.has(slot);
  }

  needsRoom(incoming: PolicyEntry<K, V>): boolean {
    try {
      // A policy written in JavaScript may answer with anything.
      return Boolean(this.hooks.needsRoom?.(incoming) as unknown);
    } catch (cause) {
      throw this.refusal('needsRoom', cause);
    }
  }

  /** Tells of an insert or an overwrite. `entry` takes the place of the arguments that other policies get. */
  set(slot: number, entry: PolicyEntry<K, V>): void {
    this.incoming = entry;
    this.onSet(0 as K, slot, 1, false);
  }

  /** Has `state.entry` give `entry` for `slot`, until `settle`. */
  standIn(slot: number, entry: PolicyEntry<K, V>): void {
    if (this.last !== undefined) this.earlier.set(this.lastSlot, this.last);
    this.lastSlot = slot;
    this.last = entry;
  }

  /** The table has all the entries that have stand-ins, or never will. */
  settle(): void {
    this.last = this.incoming = undefined;
    this.lastSlot = NONE;
    if (this.earlier.size > 0) this.earlier.clear();
  }

  protected override hit(slot: number): void {
    try {
      if (this.knows(slot)) this.hooks.onGet(slot);
    } catch (cause) {
      throw this.refusal('onGet', cause);
    }
  }

  protected override insert(_key: K, slot: number): void {
    this.update(slot);
  }

  /** Whether the entry is new goes by what the policy has been told, since an earlier `onSet` may have thrown. */
  protected override update(slot: number): void {
    const isNew = !this.knows(slot);
    if (isNew) this.structures.nodes.known.set(slot, true);
    this.callOnSet(slot, isNew);
  }

  protected override remove(slot: number): void {
    if (!this.knows(slot)) return;
    this.callOnDelete(slot);
    this.structures.forget(slot);
  }

  protected override replace(_key: K, victim: number): void {
    this.callOnDelete(victim);
    this.structures.purge(victim);
    this.callOnSet(victim, true);
  }

  protected override victim(): number {
    const { nodes } = this.structures;
    try {
      const slot = nodes.known.size === 0 ? undefined : this.hooks.evict(this.incoming);
      if (slot !== undefined) nodes.assertKnown(slot);
      return slot ?? NONE;
    } catch (cause) {
      throw this.refusal('evict', cause);
    }
  }

  protected override *hottest(): Iterable<number> {
    const { nodes } = this.structures;
    let left = nodes.known.size;
    try {
      for (const slot of super.hottest()) {
        nodes.assertKnown(slot);
        if (left-- === 0) throw new Error('it lists more slots than there are entries');
        yield slot;
      }
    } catch (cause) {
      throw this.refusal('ranking', cause);
    }
  }

  protected override reset(): void {
    this.settle();
    this.isIncomplete = false;
    super.reset();
  }

  protected override entryAt(slot: number): PolicyEntry<K, V> {
    this.structures.nodes.assertKnown(slot);
    return this.viewOf(slot);
  }

  private callOnSet(slot: number, isNew: boolean): void {
    const entry = this.incoming ?? new TableEntry(this, slot);
    this.incoming = undefined;
    if (isNew) this.standIn(slot, entry);
    try {
      this.hooks.onSet(slot, entry, isNew);
    } catch (cause) {
      this.isIncomplete ||= cause instanceof UnreadableEntry;
      const error = this.failureOf('onSet', cause);
      if (!isNew && cause instanceof UnreadableEntry) {
        // What it cannot compare with the former entry, it takes as a new one.
        this.structures.purge(slot);
        this.incoming = entry;
        return this.callOnSet(slot, true);
      }
      if (isNew) this.structures.forget(slot);
      this.mayHaveStrays ||= isNew;
      this.declareWhole();
      throw error;
    }
    if (!isNew) this.standIn(slot, entry);
  }

  private callOnDelete(slot: number): void {
    try {
      this.hooks.onDelete(slot, this.viewOf(slot));
    } catch (cause) {
      const error = this.failureOf('onDelete', cause);
      if (cause instanceof UnreadableEntry) this.isIncomplete = true;
      else this.failure ??= error;
    }
  }

  private viewOf(slot: number): PolicyEntry<K, V> {
    const shown =
      slot === this.lastSlot
        ? this.last
        : this.earlier.size > 0
          ? this.earlier.get(slot)
          : undefined;
    return shown ?? new TableEntry(this, slot);
  }

  /** The error with which `hook` fails the call. The policy goes on with the state that it has. */
  private refusal(hook: string, cause: unknown): CacheError {
    const error = this.failureOf(hook, cause);
    this.declareWhole();
    return error;
  }

  /** The error for what `hook` has thrown. If that has left a structure half changed, it is thrown on, and memory is reloaded. */
  private failureOf(hook: string, cause: unknown): CacheError {
    if (cause instanceof LostPage || this.structures.nodes.isChanging) {
      this.tear();
      throw cause;
    }
    return policyFailure(hook, cause);
  }
}
