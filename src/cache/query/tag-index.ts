// Which entries have a tag. Each pair of an entry and a tag is a link, which is on two lists: that of
// its entry, and that of its tag. All of it lies in columns, and is saved with each checkpoint.
//
// A tag is known only by its hash, so two may share a list, and whoever finds an entry checks its tags.

import type { Key } from '../../contract/key.ts';
import { IntColumn } from '../../slots/column.ts';
import type { Image, SavedFields } from '../../slots/image.ts';
import { ABSENT, HashTable } from '../entries/hash-table.ts';
import { type Items, KeyOrder } from './key-order.ts';

// The words of a link. Links are numbered from 1, and 0 ends a list.
const SLOT = 0;
const HASH = 1;
const NEXT_OF_SLOT = 2;
const NEXT = 3;
const PREVIOUS = 4;
const WORDS = 5;

const ANY = { holds: (): boolean => true };

/** The slots of each tag. */
export class TagIndex<K extends Key> {
  /** The links by tag and key, once a query has paged through a large tag. */
  order: KeyOrder<K> | undefined = undefined;

  declare private readonly items: Items<K>;
  /** Without gaps: the last takes the place of one that goes. */
  private links = new IntColumn();
  private linkCount = 0;
  /** The first link of each slot. */
  private firsts = new IntColumn();
  /** The first link of each tag. */
  private heads = new HashTable();
  private tagCount = 0;

  constructor(slots: Items<K>, saved?: SavedFields) {
    this.items = {
      keyOf: (link, isOnce) => slots.keyOf(this.get(link, SLOT), isOnce),
      groupOf: (link) => this.get(link, HASH),
    };
    if (saved === undefined) return;
    this.links = saved.ints('links');
    this.linkCount = saved.integer('linkCount');
    this.firsts = saved.ints('firsts');
    this.heads = HashTable.resume(saved.part('heads'));
    this.tagCount = saved.integer('tagCount');
    if (saved.has('order')) this.order = new KeyOrder(this.items, saved.part('order'));
  }

  image(): Image {
    const { links, linkCount, firsts, heads, tagCount, order } = this;
    return { links, linkCount, firsts, heads: heads.image(), tagCount, order: order?.image() };
  }

  /** The slots that have a tag with `hash`, up to `most` of them. */
  slotsOf(hash: number, most = Infinity): number[] {
    const slots: number[] = [];
    for (
      let link = this.headOf(hash);
      link !== 0 && slots.length < most;
      link = this.get(link, NEXT)
    )
      slots.push(this.get(link, SLOT));
    return slots;
  }

  /** An order in which every link is pending. */
  newOrder(): KeyOrder<K> {
    const order = new KeyOrder(this.items);
    for (let link = 1; link <= this.linkCount; link++) order.add(link);
    return order;
  }

  /** Gives `slot` the tags with `hashes`, which all differ, in place of those that it has. */
  assign(slot: number, hashes: readonly number[]): void {
    let [link, left] = [this.firsts.get(slot), hashes.length];
    for (; link !== 0 && this.get(link, HASH) === hashes[left - 1]; left--)
      link = this.get(link, NEXT_OF_SLOT);
    if (link === 0 && left === 0) return;
    while (this.firsts.get(slot) !== 0) this.unlinkFirst(slot);
    for (const hash of hashes) this.link(slot, hash);
  }

  /** Gives the tags of `from` to `to`, which has none. */
  move(from: number, to: number): void {
    const first = this.firsts.get(from);
    if (first === 0) return;
    this.firsts.set(from, 0);
    this.firsts.set(to, first);
    for (let link = first; link !== 0; link = this.get(link, NEXT_OF_SLOT))
      this.set(link, SLOT, to);
  }

  /** Gives back the memory of the slots from `slots` on, and of the links that have gone. */
  trim(slots: number): void {
    this.firsts.truncate(slots);
    this.links.truncate((this.linkCount + 1) * WORDS);
    this.order?.trim(this.linkCount + 1);
    while (this.heads.shrink(this.tagCount));
  }

  private get(link: number, word: number): number {
    return this.links.get(link * WORDS + word);
  }

  private set(link: number, word: number, value: number): void {
    this.links.set(link * WORDS + word, value);
  }

  private headOf(hash: number): number {
    const head = this.heads.find(hash, undefined, ANY);
    return head === ABSENT ? 0 : head;
  }

  /** It goes second in its tag's list, which leaves the table of heads as it is. */
  private link(slot: number, hash: number): void {
    const link = ++this.linkCount;
    const head = this.headOf(hash);
    const next = head && this.get(head, NEXT);
    this.set(link, SLOT, slot);
    this.set(link, HASH, hash);
    this.set(link, NEXT_OF_SLOT, this.firsts.get(slot));
    this.set(link, NEXT, next);
    this.set(link, PREVIOUS, head);
    this.firsts.set(slot, link);
    if (next !== 0) this.set(next, PREVIOUS, link);
    if (head !== 0) this.set(head, NEXT, link);
    else this.heads.add(hash, link, ++this.tagCount);
    this.order?.add(link);
  }

  private unlinkFirst(slot: number): void {
    const link = this.firsts.get(slot);
    this.firsts.set(slot, this.get(link, NEXT_OF_SLOT));
    this.bypass(link, this.get(link, NEXT), this.get(link, PREVIOUS));
    this.order?.remove(link);
    const last = this.linkCount--;
    if (last !== link) this.renumber(last, link);
  }

  private renumber(from: number, to: number): void {
    for (let word = 0; word < WORDS; word++) this.set(to, word, this.get(from, word));
    this.bypass(from, to, to);
    const slot = this.get(from, SLOT);
    let before = this.firsts.get(slot);
    if (before === from) this.firsts.set(slot, to);
    else {
      while (this.get(before, NEXT_OF_SLOT) !== from) before = this.get(before, NEXT_OF_SLOT);
      this.set(before, NEXT_OF_SLOT, to);
    }
    this.order?.move(from, to);
  }

  /** In the list of its tag, has what is before `link` lead on to `forward`, and what is after it back to `back`. */
  private bypass(link: number, forward: number, back: number): void {
    const [hash, next, previous] = [
      this.get(link, HASH),
      this.get(link, NEXT),
      this.get(link, PREVIOUS),
    ];
    if (next !== 0) this.set(next, PREVIOUS, back);
    if (previous !== 0) return this.set(previous, NEXT, forward);
    this.heads.remove(hash, link);
    if (forward !== 0) this.heads.add(hash, forward, this.tagCount);
    else this.tagCount--;
  }
}
