import type { Image, SavedFields } from '../../slots/image.ts';
import {
  hooksOf,
  type PolicyDefinition,
  type PolicyEntry,
  type PolicyHooks,
} from '../definition.ts';
import { NONE } from '../slot-lists.ts';
import { SlotPolicy } from '../slot-policy.ts';
import { Structures } from './structures.ts';

/** Stands for every entry, for a policy that asks about none. */
const UNASKED = Object.freeze({}) as PolicyEntry<never, never>;

/** Runs a definition that is trusted, and that asks nothing about its entries. */
export class DefinedPolicy<K, V = unknown> extends SlotPolicy<K> {
  declare readonly name: string;
  declare protected structures: Structures;
  declare protected hooks: PolicyHooks<K, V>;
  declare private readonly definition: PolicyDefinition<K, V>;

  constructor(definition: PolicyDefinition<K, V> | PolicyDefinition, name = definition.name) {
    super();
    this.name = name;
    this.definition = definition as PolicyDefinition<K, V>;
    this.structures = new Structures();
    this.hooks = this.hooksFor(this.structures);
  }

  image(): Image {
    return this.structures.image();
  }

  resume(saved: SavedFields): void {
    this.adopt(Structures.resume(saved));
  }

  trim(slots: number): void {
    this.structures.trim(slots);
  }

  protected hit(slot: number): void {
    this.hooks.onGet(slot);
  }

  protected override prefetch(reads: Int32Array, count: number): void {
    const layer = this.structures.nodes.layers.at(0);
    for (let i = 0; i < count; i++) layer?.prefetch(4 * reads[i]);
  }

  protected insert(_key: K, slot: number): void {
    this.structures.nodes.known.set(slot, true);
    this.hooks.onSet(slot, UNASKED, true);
  }

  protected update(slot: number): void {
    this.hooks.onSet(slot, UNASKED, false);
  }

  protected remove(slot: number): void {
    this.hooks.onDelete(slot, UNASKED);
    this.structures.forget(slot);
  }

  protected move(from: number, to: number): void {
    this.structures.move(from, to);
  }

  protected victim(): number {
    return this.hooks.evict(undefined) ?? NONE;
  }

  protected hottest(): Iterable<number> {
    return this.hooks.ranking?.() ?? [];
  }

  protected reset(): void {
    this.adopt(new Structures());
  }

  /** What `state.entry` gives. */
  // eslint-disable-next-line @typescript-eslint/no-unused-vars -- a subclass needs it
  protected entryAt(_slot: number): PolicyEntry<K, V> {
    return UNASKED;
  }

  protected adopt(structures: Structures): void {
    this.hooks = this.hooksFor(structures);
    this.structures = structures;
  }

  private hooksFor(structures: Structures): PolicyHooks<K, V> {
    // The methods of the state need no `this`.
    return hooksOf(this.definition, {
      list: (name) => structures.list(name),
      heap: (name) => structures.heap(name),
      column: (name) => structures.column(name),
      counter: (name) => structures.counter(name),
      entry: (slot) => this.entryAt(slot),
    });
  }
}
