import { show } from '../contract/errors.ts';
import type { Key } from '../contract/key.ts';
import {
  definePolicy,
  hooksOf,
  type PolicyDefinition,
  type PolicyEntry,
  type PolicyHooks,
  type PolicyState,
  type SlotHeap,
  type SlotList,
} from '../policies/definition.ts';
import { Monitor, type Subject } from './monitor.ts';

/** The monitor's own list of the slots in use. In the policy's state, it moves with them. */
const LIVE = '\0live';

/** The monitor of a definition. */
export class DefinitionMonitor extends Monitor {
  readonly policy: PolicyDefinition<Key, number>;

  readonly #definition: PolicyDefinition<Key, number>;
  /** The lists and heaps that the policy has mentioned, by what a message calls them. */
  readonly #structures = new Map<string, SlotList | SlotHeap>();
  #state!: PolicyState<Key, number>;
  #hooks!: PolicyHooks<Key, number>;

  constructor(subject: Subject, definition: PolicyDefinition<Key, number>) {
    super(subject);
    this.#definition = definition;
    this.policy = definePolicy(definition.name, (state) => this.#start(state));
  }

  checkRanking(): void {
    const hooks = this.#hooks;
    if (hooks.ranking === undefined) return;
    this.checkListed(
      () => hooks.ranking?.(),
      this.#keys(),
      (slot) => this.#liveKey('ranking', slot),
    );
  }

  /** The cache saves the state. All that a restart does to the policy is to create it again. */
  save(restart: boolean): void {
    if (!restart) return;
    this.transcript.push('restart: the policy is created again, on the same state');
    this.#create();
  }

  /** A cold start is only a series of inserts, as at the start of every scenario. */
  rebuild(): void {
    return undefined;
  }

  #start(state: PolicyState<Key, number>): PolicyHooks<Key, number> {
    if (this.transcript.length > 0) this.transcript.push('clear: the state is empty again');
    const live = state.list(LIVE);
    this.#state = state;
    this.#structures.clear();
    this.#create();
    return {
      onGet: (slot) => this.call('onGet', [slot], () => this.#hooks.onGet(slot)),
      onSet: (slot, entry, isNew) => {
        live.moveToBack(slot);
        this.call('onSet', [slot, outline(entry), isNew], () =>
          this.#hooks.onSet(slot, entry, isNew),
        );
      },
      onDelete: (slot, entry) => {
        this.call('onDelete', [slot], () => this.#hooks.onDelete(slot, entry));
        for (const [name, structure] of this.#structures)
          if (structure.has(slot))
            this.fail('left', `left slot ${slot} in ${name} after onDelete().`);
      },
      evict: (incoming) => {
        const slot = this.call('evict', incoming ? [outline(incoming)] : [], () =>
          this.#hooks.evict(incoming),
        );
        // A policy with quotas may well refuse one writer the room of another.
        const mayDecline = incoming !== undefined && this.#hooks.needsRoom !== undefined;
        this.choose(slot === undefined ? slot : this.#liveKey('evict', slot), () =>
          mayDecline ? undefined : this.#keys()[0],
        );
        return slot;
      },
      ...(this.#hooks.needsRoom && {
        needsRoom: (incoming) =>
          this.call(
            'needsRoom',
            [outline(incoming)],
            () => this.#hooks.needsRoom?.(incoming) ?? false,
          ),
      }),
    };
  }

  #create(): void {
    const state = this.#state;
    const noted = <T extends SlotList | SlotHeap>(name: string, structure: T): T => {
      this.#structures.set(name, structure);
      return structure;
    };
    this.#hooks = hooksOf(this.#definition, {
      ...state,
      list: (name) => noted(`the list ${show(name)}`, state.list(name)),
      heap: (name) => noted(`the heap ${show(name)}`, state.heap(name)),
    });
  }

  #keys(): Key[] {
    const live = this.#state.list(LIVE);
    const keys: Key[] = [];
    for (let slot = live.first(); slot !== undefined; slot = live.next(slot))
      keys.push(this.#state.entry(slot).key);
    return keys;
  }

  #liveKey(method: string, slot: unknown): Key {
    if (typeof slot === 'number' && this.#state.list(LIVE).has(slot))
      return this.#state.entry(slot).key;
    this.fail(
      `${method} absent`,
      `named ${show(slot)} in ${method}(), which is not the slot of an entry.`,
    );
  }
}

/** An entry can be asked only during the call, and a transcript is read later. */
function outline({ key, size, cost, tags }: PolicyEntry<Key, number>): object {
  return { key, size, cost, tags: tags.join() };
}
