import type { SlotList } from '../definition.ts';
import { NO_NODE, type Nodes, OWNER, slotOf, type Structure, wordsAt } from './nodes.ts';

// The words of a node.
const BEFORE = 1;
const AFTER = 2;

/** A doubly linked list. */
export class List implements SlotList, Structure {
  declare id: number;
  size = 0;
  /** Nodes. */
  front = NO_NODE;
  back = NO_NODE;
  declare private readonly nodes: Nodes;

  constructor(nodes: Nodes, id: number) {
    this.nodes = nodes;
    this.id = id;
  }

  has(slot: number): boolean {
    return this.nodes.find(slot, this.id) !== NO_NODE;
  }

  first(): number | undefined {
    return slotOrNone(this.front);
  }

  last(): number | undefined {
    return slotOrNone(this.back);
  }

  next(slot: number): number | undefined {
    return this.beside(slot, AFTER);
  }

  previous(slot: number): number | undefined {
    return this.beside(slot, BEFORE);
  }

  moveToBack(slot: number): void {
    const node = this.takeOut(slot);
    this.insert(this.back, node, NO_NODE);
  }

  moveToFront(slot: number): void {
    const node = this.takeOut(slot);
    this.insert(NO_NODE, node, this.front);
  }

  remove(slot: number): void {
    const node = this.nodes.find(slot, this.id);
    if (node !== NO_NODE) this.drop(node);
  }

  drop(node: number): void {
    this.unlink(node);
    this.nodes.isChanging = false;
  }

  renumber(_from: number, to: number): void {
    const { nodes } = this;
    this.join(nodes.get(to, BEFORE), to);
    this.join(to, nodes.get(to, AFTER));
  }

  private beside(slot: number, side: number): number | undefined {
    const node = this.nodes.find(slot, this.id);
    return node === NO_NODE ? undefined : slotOrNone(this.nodes.get(node, side));
  }

  /** The node of `slot`, which is then in no place. */
  private takeOut(slot: number): number {
    const { nodes } = this;
    const node = nodes.find(slot, this.id);
    if (node === NO_NODE) return nodes.free(slot);
    this.unlink(node);
    return node;
  }

  private unlink(node: number): void {
    const { nodes } = this;
    nodes.isChanging = true;
    const words = nodes.chunkOf(node);
    const at = wordsAt(node);
    words[at + OWNER] = 0;
    this.join(words[at + BEFORE], words[at + AFTER]);
    this.size--;
  }

  private insert(before: number, node: number, after: number): void {
    const { nodes } = this;
    nodes.isChanging = true;
    const words = nodes.chunkOf(node);
    const at = wordsAt(node);
    words[at + OWNER] = this.id;
    words[at + BEFORE] = before;
    words[at + AFTER] = after;
    if (before === NO_NODE) this.front = node;
    else nodes.set(before, AFTER, node);
    if (after === NO_NODE) this.back = node;
    else nodes.set(after, BEFORE, node);
    this.size++;
    nodes.isChanging = false;
  }

  private join(before: number, after: number): void {
    if (before === NO_NODE) this.front = after;
    else this.nodes.set(before, AFTER, after);
    if (after === NO_NODE) this.back = before;
    else this.nodes.set(after, BEFORE, before);
  }
}

function slotOrNone(node: number): number | undefined {
  return node === NO_NODE ? undefined : slotOf(node);
}
