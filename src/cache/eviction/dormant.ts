// The saved state of a policy that this opener does not have: that of the program which owns the
// directory, when this is a command or a script. It goes into this opener's checkpoints and compactions as
// it is, with a backlog of what has happened since. The policy hears of that when it is next opened.

import { Kind } from '../../aof/format/record.ts';
import { messagePack } from '../../codec/message-pack.ts';
import { codeOf } from '../../contract/errors.ts';
import type { Key } from '../../contract/key.ts';
import type { Structures } from '../../policies/defined/structures.ts';
import type { PolicyEntry } from '../../policies/definition.ts';
import type { EvictionPolicy } from '../../policies/policy.ts';
import { Buffer } from '../../runtime/built-ins.ts';
import type { Image } from '../../slots/image.ts';
import type { Change } from '../entries/change.ts';
import type { Entries } from '../entries/entries.ts';
import { deadlineOf, readableTags, TableEntry, UnreadableEntry } from './policy-entries.ts';
import type { Missed, MissedEntry, Snapshot } from './policy-state.ts';
import type { UserPolicy } from './user-policy.ts';

/** Beyond this the directory is taken to have changed its policy. */
const MAX_BACKLOG = 2 ** 15;
/** Hits are only kept while they cannot be what makes the backlog too long. */
const MAX_BACKLOG_WITH_HITS = MAX_BACKLOG / 4;

/** A defined policy's structures, or the `Policy` record of an `EvictionPolicy` in a log that began at `logStart`. */
type Saved =
  | { readonly name: string; readonly structures: Structures }
  | { readonly snapshot: Uint8Array; readonly logStart: number };

/** Keeps one such state. */
export class Dormant<K extends Key, V> {
  declare private readonly entries: Entries<K, V>;
  declare private readonly saved: Saved;
  declare private readonly backlog: Missed<K>[];

  constructor(entries: Entries<K, V>, saved: Saved, backlog: Missed<K>[] = []) {
    this.entries = entries;
    this.saved = saved;
    this.backlog = backlog;
  }

  get isSnapshot(): boolean {
    return 'snapshot' in this.saved;
  }

  /** What a checkpoint saves of a defined policy. */
  image(): Image | undefined {
    const { saved } = this;
    if ('snapshot' in saved) return undefined;
    // The policy may ask about the entries in the tail.
    const state = { ...saved.structures.image(), readsRecords: 1 };
    return { name: saved.name, state, backlog: Buffer.from(messagePack.encode(this.backlog)) };
  }

  /** The snapshot with all that has happened since, unless it was of no use already. */
  snapshot(): Snapshot | undefined {
    const { saved } = this;
    if (!('snapshot' in saved)) return undefined;
    const snapshot = messagePack.decode(saved.snapshot) as Snapshot;
    const backlog = [...(snapshot.backlog ?? []), ...this.backlog];
    return (snapshot.oldest ?? Infinity) < saved.logStart || backlog.length > MAX_BACKLOG
      ? undefined
      : { ...snapshot, backlog };
  }

  noteHit(slot: number): void {
    if (
      !this.isSnapshot &&
      this.backlog.length < MAX_BACKLOG_WITH_HITS &&
      !this.entries.pins.has(slot)
    )
      this.backlog.push({ kind: 'hit', slot });
  }

  /** Notes a change that the entries do not have yet. Returns whether the state is still worth keeping. */
  note(change: Change<K, V>): boolean {
    const { entries, backlog } = this;
    if (change.kind === Kind.Put) {
      const { slot, key, size, cost, tags = [], times } = change;
      const isKnown = !change.isNew && !entries.pins.has(slot);

      if (!change.isPinned)
        backlog.push({
          kind: 'set',
          slot,
          isNew: !isKnown,
          entry: { key, size, cost, tags, expiresAt: deadlineOf(times) },
          former: isKnown ? this.describe(slot) : undefined,
        });
      else if (isKnown) backlog.push({ kind: 'delete', slot, entry: this.describe(slot) });
    } else if (change.kind === Kind.Delete || change.kind === Kind.Evict) {
      const { slot } = change;
      if (!entries.pins.has(slot))
        backlog.push({
          kind: change.kind === Kind.Evict ? 'evict' : 'delete',
          slot,
          entry: this.describe(slot),
        });
    } else if (
      change.kind === Kind.Copy &&
      change.from !== change.slot &&
      !entries.pins.has(change.from)
    )
      backlog.push({
        kind: 'move',
        slot: change.slot,
        from: change.from,
        entry: this.describe(change.from),
      });
    return change.kind !== Kind.Clear && backlog.length <= MAX_BACKLOG;
  }

  private describe(slot: number): MissedEntry<K> {
    const { entries } = this;
    const { size, cost, expiresAt } = new TableEntry({ entries, readsRecords: true }, slot);
    return { key: entries.keyAt(slot), size, cost, tags: readableTags(entries, slot), expiresAt };
  }
}

/** Tells a defined policy, which has resumed, what it has missed. The table is as of the end of that. */
export function catchUpDefined<K extends Key, V>(
  policy: UserPolicy<K, V>,
  backlog: readonly Missed<K>[],
): void {
  const entries = backlog.map(({ entry }) => entry && missedEntry<K, V>(entry));
  /** For each eviction, the entry that it made room for. */
  const incoming = new Array<PolicyEntry<K, V> | undefined>(backlog.length);
  // Backwards, so that each slot ends up showing what it held before its first change.
  for (let i = backlog.length - 1; i >= 0; i--) {
    const { kind, slot, from = slot, entry, former } = backlog[i];
    const before = kind === 'set' ? former : entry;
    if (before !== undefined) policy.standIn(from, missedEntry(before));
    if (kind === 'set') incoming[i] = entries[i];
    else if (kind === 'evict' || kind === 'delete') incoming[i] = incoming.at(i + 1);
  }
  backlog.forEach(({ kind, slot, from = slot }, i) => {
    const entry = entries[i] as PolicyEntry<K, V>;
    try {
      if (kind === 'hit') policy.onGet(0 as K, slot);
      else if (kind === 'move') policy.moveSlot(from, slot);
      else if (kind === 'set') policy.set(slot, entry);
      else if (kind === 'evict') {
        // The victim is settled. The policy is asked only because it may learn from that.
        policy.incoming = incoming[i];
        policy.evictSlot();
      }
    } catch (error) {
      // What has happened cannot be refused. An entry that it has not taken is offered again later.
      if (codeOf(error) !== 'ERR_CACHE_POLICY') throw error;
    }
    if (kind === 'move') policy.standIn(slot, entry);
    if (kind === 'delete' || kind === 'evict') policy.deleteSlot(slot);
  });
  policy.settle();
}

/** Tells an `EvictionPolicy`, which has been restored, of one thing that it has missed. */
export function catchUpCustom<K>(
  policy: EvictionPolicy<K>,
  { kind, slot, from = slot, isNew = true, entry }: Missed<K>,
): void {
  if (entry?.key === undefined) return;
  if (kind !== 'set') policy.onDelete(entry.key, from);
  if (kind === 'set' || kind === 'move')
    policy.onSet(entry.key, slot, entry.size, isNew, entry.cost);
}

/** A backlog holds no values, so a policy that asks for one starts afresh. */
function missedEntry<K, V>({ key, tags, ...known }: MissedEntry<K>): PolicyEntry<K, V> {
  return {
    ...known,
    get key() {
      if (key === undefined) throw new UnreadableEntry();
      return key;
    },
    get tags() {
      if (tags === undefined) throw new UnreadableEntry();
      return tags;
    },
    get value(): V {
      throw new UnreadableEntry();
    },
  };
}
