import { show } from '../../contract/errors.ts';
import { FloatColumn } from '../../slots/column.ts';
import type { SlotHeap } from '../definition.ts';
import { NO_NODE, type Nodes, OWNER, slotOf, type Structure } from './nodes.ts';

/** The word of a node that says where it stands in the heap. */
const PLACE = 1;

// The numbers of a place.
const PRIORITY = 0;
const SERIAL = 1;
const NODE = 2;
const NUMBERS = 3;

/** More children than two make the heap shallower, so that a change touches fewer pages. */
const CHILDREN = 4;

/** A heap in an array. */
export class Heap implements SlotHeap, Structure {
  declare id: number;
  size = 0;
  /** Counts the calls of `set`, by which ties are broken. */
  serial = 0;
  places = new FloatColumn();
  declare private readonly nodes: Nodes;

  constructor(nodes: Nodes, id: number) {
    this.nodes = nodes;
    this.id = id;
  }

  has(slot: number): boolean {
    return this.nodes.find(slot, this.id) !== NO_NODE;
  }

  get(slot: number): number | undefined {
    const node = this.nodes.find(slot, this.id);
    return node === NO_NODE ? undefined : this.read(this.nodes.get(node, PLACE), PRIORITY);
  }

  set(slot: number, priority: number): void {
    const { nodes } = this;
    if (typeof priority !== 'number' || Number.isNaN(priority))
      throw new Error(`a heap orders by numbers, not by ${show(priority)}`);
    const found = nodes.find(slot, this.id);
    const node = found === NO_NODE ? nodes.free(slot) : found;
    nodes.isChanging = true;
    nodes.set(node, OWNER, this.id);
    this.settle(
      found === NO_NODE ? this.size++ : nodes.get(node, PLACE),
      priority,
      ++this.serial,
      node,
    );
    nodes.isChanging = false;
  }

  min(): number | undefined {
    return this.size === 0 ? undefined : slotOf(this.read(0, NODE));
  }

  remove(slot: number): void {
    const node = this.nodes.find(slot, this.id);
    if (node !== NO_NODE) this.drop(node);
  }

  sorted(): number[] {
    const places = Array.from({ length: this.size }, (_, place) => place);
    places.sort((a, b) =>
      this.precedes(a, this.read(b, PRIORITY), this.read(b, SERIAL)) ? -1 : 1,
    );
    return places.map((place) => slotOf(this.read(place, NODE)));
  }

  drop(node: number): void {
    const { nodes } = this;
    nodes.isChanging = true;
    const place = nodes.get(node, PLACE);
    const last = --this.size;
    if (place < last)
      this.settle(place, this.read(last, PRIORITY), this.read(last, SERIAL), this.read(last, NODE));
    nodes.set(node, OWNER, 0);
    nodes.isChanging = false;
  }

  renumber(_from: number, to: number): void {
    this.places.set(NUMBERS * this.nodes.get(to, PLACE) + NODE, to);
  }

  /** Gives back the memory that it no longer needs. */
  trim(): void {
    this.places.truncate(NUMBERS * this.size);
  }

  /** Moves the vacant `place` up or down to where `node` belongs, and puts that there. */
  private settle(place: number, priority: number, serial: number, node: number): void {
    for (
      let parent;
      place > 0 && !this.precedes((parent = Math.floor((place - 1) / CHILDREN)), priority, serial);
      place = parent
    )
      this.copy(parent, place);
    for (
      let child;
      (child = this.lowestChild(place)) < this.size && this.precedes(child, priority, serial);
      place = child
    )
      this.copy(child, place);
    this.write(place, priority, serial, node);
  }

  private lowestChild(place: number): number {
    let lowest = CHILDREN * place + 1;
    const end = Math.min(lowest + CHILDREN, this.size);
    for (let child = lowest + 1; child < end; child++)
      if (this.precedes(child, this.read(lowest, PRIORITY), this.read(lowest, SERIAL)))
        lowest = child;
    return lowest;
  }

  private precedes(place: number, priority: number, serial: number): boolean {
    const own = this.read(place, PRIORITY);
    return own < priority || (own === priority && this.read(place, SERIAL) < serial);
  }

  private read(place: number, number: number): number {
    return this.places.get(NUMBERS * place + number);
  }

  private copy(from: number, to: number): void {
    this.write(to, this.read(from, PRIORITY), this.read(from, SERIAL), this.read(from, NODE));
  }

  private write(place: number, priority: number, serial: number, node: number): void {
    const { places } = this;
    places.set(NUMBERS * place + PRIORITY, priority);
    places.set(NUMBERS * place + SERIAL, serial);
    places.set(NUMBERS * place + NODE, node);
    this.nodes.set(node, PLACE, place);
  }
}
