// Which lists and heaps each slot is in. A slot has one node for each, and the nth nodes of all slots
// are the nth layer. So memory goes by the memberships of an entry, however many structures there are.
//
// A node is four words: the id of its structure, two that this uses, and one to spare. It is known by
// its layer and its slot in one number, which is never 0.

import { show } from '../../contract/errors.ts';
import { INT_MASK, IntColumn } from '../../slots/column.ts';
import { SlotSet } from '../../slots/slot-set.ts';

const SLOT_BITS = 25;
const SLOT_MASK = 2 ** SLOT_BITS - 1;
const MAX_LAYERS = 63;

/** Stands for no node. */
export const NO_NODE = 0;
/** The word of a node that says whose it is. Zero for a free one. */
export const OWNER = 0;

/** The slot that `node` belongs to. */
export function slotOf(node: number): number {
  return (node - 1) & SLOT_MASK;
}

/** Where the words of `node` begin in its chunk. */
export function wordsAt(node: number): number {
  return (4 * slotOf(node)) & INT_MASK;
}

/** A list or a heap, as the state that holds it sees it. */
export interface Structure {
  readonly id: number;
  readonly size: number;
  /** Takes `node` out, and frees it. */
  drop(node: number): void;
  /** Puts `to`, which has the words of `from`, in its place. */
  renumber(from: number, to: number): void;
}

/** The nodes of one policy. */
export class Nodes {
  layers: IntColumn[] = [];
  /** The slots that the policy has been told of. Only those can have nodes. */
  readonly known = new SlotSet();
  /** Set while a structure changes. If a throw leaves it set, that is half changed. */
  isChanging = false;

  get(node: number, word: number): number {
    return this.layers[(node - 1) >>> SLOT_BITS].get(4 * slotOf(node) + word);
  }

  set(node: number, word: number, value: number): void {
    this.layers[(node - 1) >>> SLOT_BITS].set(4 * slotOf(node) + word, value);
  }

  /** The chunk in which the words of `node` can be changed, from `wordsAt(node)` on, until another is asked for. */
  chunkOf(node: number): Int32Array {
    return this.layers[(node - 1) >>> SLOT_BITS].writable(4 * slotOf(node));
  }

  /** The node of `slot` in `layer`, free or not. */
  at(slot: number, layer: number): number {
    return ((layer << SLOT_BITS) | slot) + 1;
  }

  /** The node that `slot` has in the structure `id`, or `NO_NODE`. What is no slot has none. */
  find(slot: number, id: number): number {
    const { layers } = this;
    if ((slot & SLOT_MASK) !== slot) return NO_NODE;
    for (let layer = 0; layer < layers.length; layer++)
      if (layers[layer].get(4 * slot + OWNER) === id) return this.at(slot, layer);
    return NO_NODE;
  }

  /** A node of `slot` that is free. Throws unless the policy has an entry there. */
  free(slot: number): number {
    this.assertKnown(slot);
    const node = this.find(slot, 0);
    if (node !== NO_NODE) return node;
    if (this.layers.length === MAX_LAYERS)
      throw new Error(`an entry can be in ${MAX_LAYERS} lists and heaps at most`);
    return this.at(slot, this.layers.push(new IntColumn()) - 1);
  }

  assertKnown(slot: number): void {
    if ((slot & SLOT_MASK) !== slot || !this.known.has(slot))
      throw new Error(`${show(slot)} is not the slot of an entry`);
  }
}
