import { detached, type Key } from '../../contract/key.ts';
import type { Details, EntryIndex } from '../entries/entry-index.ts';
import { KeyOrder } from './key-order.ts';

/** Empty groups are swept once there are this many, and more of them than of the others. */
const MIN_SWEEP = 64;

/** The entries that have one tag. */
interface Group<K extends Key> {
  readonly slots: number[];
  /** For each of `slots`, where the tag stands among that entry's tags. */
  readonly ranks: number[];
  /** Made by the first query that pages through the group. */
  order: KeyOrder<K> | undefined;
}

interface Membership {
  readonly tags: readonly string[];
  /** For each of `tags`, where the entry stands in that group. */
  readonly places: number[];
}

/**
 * The tags of each slot, and the slots of each tag. Created when the first entry has a tag.
 *
 * Arrays, and groups that outlast their members, since deleting and adding the same key again and
 * again takes V8's `Map` and `Set` a time in proportion to their size.
 */
export class TagIndex<K extends Key> implements EntryIndex<K> {
  declare private readonly keysOf: (slots: readonly number[]) => K[];
  private readonly groups = new Map<string, Group<K>>();
  private memberships: (Membership | undefined)[] = [];
  private emptyGroups = 0;

  constructor(keysOf: (slots: readonly number[]) => K[]) {
    this.keysOf = keysOf;
  }

  tagsOf(slot: number): readonly string[] | undefined {
    return this.memberships[slot]?.tags;
  }

  slotsOf(tag: string): readonly number[] {
    return this.groups.get(tag)?.slots ?? [];
  }

  /** The keys that have `tag`, in order. */
  orderOf(tag: string): KeyOrder<K> {
    const group = this.groups.get(tag);
    if (group === undefined) return new KeyOrder(() => []);
    return (group.order ??= new KeyOrder(() => this.keysOf(group.slots)));
  }

  /** Enters an entry that was there before the index. */
  add(slot: number, tags: readonly string[] | undefined): void {
    if (tags !== undefined) this.join(slot, undefined, tags);
  }

  onPut(slot: number, key: K, _isNew: boolean, { tags }: Details): void {
    const old = this.tagsOf(slot);
    if (old?.length === tags?.length && (old ?? []).every((tag, i) => tag === tags?.[i])) return;
    this.onRemove(slot, key);
    if (tags !== undefined) this.join(slot, key, tags.map(detached));
  }

  onRemove(slot: number, key: K | undefined): void {
    const membership = this.memberships[slot];
    if (membership === undefined) return;
    this.memberships[slot] = undefined;
    membership.tags.forEach((tag, rank) => this.leave(tag, membership.places[rank], key));
    if (this.emptyGroups >= Math.max(MIN_SWEEP, this.groups.size / 2)) this.sweep();
  }

  onMove(from: number, to: number, key: K | undefined): void {
    const tags = this.tagsOf(from);
    if (tags === undefined) return;
    this.onRemove(to, key);
    this.onRemove(from, key);
    this.join(to, key, tags);
  }

  trim(slots: number): void {
    this.memberships.length = Math.min(this.memberships.length, slots);
  }

  onClear(): void {
    this.groups.clear();
    this.memberships = [];
    this.emptyGroups = 0;
  }

  private join(slot: number, key: K | undefined, tags: readonly string[]): void {
    const places: number[] = [];
    // Without holes, which would turn the array into a dictionary.
    while (this.memberships.length < slot) this.memberships.push(undefined);
    this.memberships[slot] = { tags, places };
    for (const tag of tags) {
      let group = this.groups.get(tag);
      if (group?.slots.length === 0) this.emptyGroups--;
      if (group === undefined)
        this.groups.set(tag, (group = { slots: [], ranks: [], order: undefined }));
      group.ranks.push(places.length);
      places.push(group.slots.push(slot) - 1);
      if (key !== undefined) group.order?.onPut(slot, key, true);
    }
  }

  /** The last member takes the place of the one that leaves. */
  private leave(tag: string, place: number, key: K | undefined): void {
    const group = this.groups.get(tag);
    if (group === undefined) return;
    const { slots, ranks } = group;
    const last = slots.length - 1;
    const moved = this.memberships[slots[last]];
    if (moved !== undefined) moved.places[ranks[last]] = place;
    slots[place] = slots[last];
    ranks[place] = ranks[last];
    slots.length = ranks.length = last;
    group.order?.onRemove(0, key);
    if (last === 0) this.emptyGroups++;
  }

  private sweep(): void {
    for (const [tag, { slots }] of this.groups) if (slots.length === 0) this.groups.delete(tag);
    this.emptyGroups = 0;
  }
}
