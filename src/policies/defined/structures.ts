// The state of a defined policy. It needs none of the policy's code, so any opener can keep it.

import { show } from '../../contract/errors.ts';
import { type Column, FloatColumn } from '../../slots/column.ts';
import type { Image, SavedFields } from '../../slots/image.ts';
import type { PolicyCounter, SlotColumn } from '../definition.ts';
import { Heap } from './heap.ts';
import { List } from './list.ts';
import { Nodes, OWNER, type Structure } from './nodes.ts';

/** The names and the few numbers of each structure that is not empty. Counters are text, since JSON has no `Infinity`. */
interface Catalogue {
  readonly layers: number;
  readonly lists: readonly (readonly [
    name: string,
    id: number,
    size: number,
    front: number,
    back: number,
  ])[];
  readonly heaps: readonly (readonly [name: string, id: number, size: number, serial: number])[];
  readonly columns: readonly string[];
  readonly counters: readonly (readonly [name: string, value: string])[];
}

class NumberColumn implements SlotColumn {
  numbers = new FloatColumn();
  declare private readonly nodes: Nodes;

  constructor(nodes: Nodes) {
    this.nodes = nodes;
  }

  get(slot: number): number {
    return Number.isInteger(slot) && slot >= 0 ? this.numbers.get(slot) : 0;
  }

  set(slot: number, value: number): void {
    this.nodes.assertKnown(slot);
    if (typeof value !== 'number') throw new Error(`a column holds numbers, not ${show(value)}`);
    this.numbers.set(slot, value);
  }
}

/** The lists, heaps, columns and counters of one policy in one cache. */
export class Structures {
  readonly nodes = new Nodes();
  private readonly lists = new Map<string, List>();
  private readonly heaps = new Map<string, Heap>();
  private readonly columns = new Map<string, NumberColumn>();
  private readonly counters = new Map<string, PolicyCounter>();
  private readonly byId = new Map<number, Structure>();
  private lastId = 0;

  list(name: string): List {
    return (
      this.lists.get(name) ??
      this.add(this.lists, name, this.register(new List(this.nodes, ++this.lastId)))
    );
  }

  heap(name: string): Heap {
    return (
      this.heaps.get(name) ??
      this.add(this.heaps, name, this.register(new Heap(this.nodes, ++this.lastId)))
    );
  }

  column(name: string): NumberColumn {
    return this.columns.get(name) ?? this.add(this.columns, name, new NumberColumn(this.nodes));
  }

  counter(name: string): PolicyCounter {
    return this.counters.get(name) ?? this.add(this.counters, name, { value: 0 });
  }

  /** Lets go of `slot`. */
  forget(slot: number): void {
    this.purge(slot);
    this.nodes.known.set(slot, false);
  }

  /** Takes `slot` out of every structure, so that its next entry starts afresh. */
  purge(slot: number): void {
    const { nodes } = this;
    for (let layer = 0; layer < nodes.layers.length; layer++) {
      const node = nodes.at(slot, layer);
      const id = nodes.get(node, OWNER);
      if (id !== 0) this.byId.get(id)?.drop(node);
    }
    if (this.columns.size > 0)
      for (const { numbers } of this.columns.values())
        if (numbers.get(slot) !== 0) numbers.set(slot, 0);
  }

  /** Gives the slot `to` the place of `from` in every structure. */
  move(from: number, to: number): void {
    const { nodes } = this;
    if (!nodes.known.has(from)) return;
    for (let layer = 0; layer < nodes.layers.length; layer++) {
      const [old, node] = [nodes.at(from, layer), nodes.at(to, layer)];
      const owner = this.byId.get(nodes.get(old, OWNER));
      if (owner === undefined) continue;
      for (let word = 0; word < 3; word++) nodes.set(node, word, nodes.get(old, word));
      nodes.set(old, OWNER, 0);
      owner.renumber(old, node);
    }
    for (const { numbers } of this.columns.values())
      if (numbers.get(from) !== 0) numbers.set(to, numbers.get(from));
    this.forget(from);
    nodes.known.set(to, true);
  }

  /** Gives back the memory of the slots from `slots` on, which are all free. */
  trim(slots: number): void {
    for (const layer of this.nodes.layers) layer.truncate(4 * slots);
    for (const heap of this.heaps.values()) heap.trim();
    for (const { numbers } of this.columns.values()) numbers.truncate(slots);
    this.nodes.known.trim(slots);
  }

  /** Columns are named by their number, since a user's name could be anything. */
  image(): Image {
    const { layers, known } = this.nodes;
    const catalogue: Catalogue = {
      layers: layers.length,
      lists: [...this.lists].flatMap(([name, { id, size, front, back }]) =>
        size === 0 ? [] : [[name, id, size, front, back] as const],
      ),
      // Even an empty one, whose column still knows where its pages lie.
      heaps: Array.from(this.heaps, ([name, { id, size, serial }]) => [name, id, size, serial]),
      columns: [...this.columns.keys()],
      counters: [...this.counters].flatMap(([name, { value }]) =>
        value === 0 ? [] : [[name, String(value)] as const],
      ),
    };
    const numbered = (columns: readonly Column[]): Image => Object.fromEntries(columns.entries());
    return {
      catalogue: JSON.stringify(catalogue),
      known: known.image(),
      layers: numbered(layers),
      heaps: numbered(Array.from(this.heaps.values(), ({ places }) => places)),
      columns: numbered(Array.from(this.columns.values(), ({ numbers }) => numbers)),
    };
  }

  /** The structures that `image` gave. It reads no page. */
  static resume(saved: SavedFields): Structures {
    const structures = new Structures();
    const { nodes } = structures;
    const { layers, lists, heaps, columns, counters } = JSON.parse(
      saved.text('catalogue'),
    ) as Catalogue;
    nodes.known.resume(saved.part('known'));
    nodes.layers = Array.from({ length: layers }, (_, i) => saved.part('layers').ints(String(i)));
    for (const [name, id, size, front, back] of lists)
      structures.lists.set(
        name,
        structures.register(Object.assign(new List(nodes, id), { size, front, back })),
      );
    heaps.forEach(([name, id, size, serial], i) => {
      const places = saved.part('heaps').floats(String(i));
      if (size > 0)
        structures.heaps.set(
          name,
          structures.register(Object.assign(new Heap(nodes, id), { size, serial, places })),
        );
    });
    columns.forEach(
      (name, i) => (structures.column(name).numbers = saved.part('columns').floats(String(i))),
    );
    for (const [name, value] of counters) structures.counter(name).value = Number(value);
    return structures;
  }

  private register<T extends Structure>(structure: T): T {
    this.byId.set(structure.id, structure);
    this.lastId = Math.max(this.lastId, structure.id);
    return structure;
  }

  private add<T>(map: Map<string, T>, name: string, structure: T): T {
    if (typeof name !== 'string')
      throw new Error(`a structure is named by a string, not by ${show(name)}`);
    map.set(name, structure);
    return structure;
  }
}
