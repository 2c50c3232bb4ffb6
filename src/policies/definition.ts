// The interface on which policies are written. A policy knows each entry by its slot, a small integer,
// and keeps all that it knows in structures which the cache saves and recovers.

import { badOption, checkFunction, checkOptionalFunction } from '../contract/checks.ts';
import { CacheError, messageOf, show } from '../contract/errors.ts';
import type { Key } from '../contract/key.ts';

const REQUIRED_HOOKS = ['onGet', 'onSet', 'onDelete', 'evict'];
const HOOKS = [...REQUIRED_HOOKS, 'needsRoom', 'ranking'];

/** Slots in order. */
export interface SlotList {
  readonly size: number;
  has(slot: number): boolean;
  first(): number | undefined;
  last(): number | undefined;
  /** The slot after `slot`, towards the back. */
  next(slot: number): number | undefined;
  previous(slot: number): number | undefined;
  /** Also adds `slot`. */
  moveToBack(slot: number): void;
  /** Also adds `slot`. */
  moveToFront(slot: number): void;
  /** Harmless if `slot` is absent. */
  remove(slot: number): void;
}

/** Slots by a number. Of equal numbers, the one that was set first counts as lower. */
export interface SlotHeap {
  readonly size: number;
  has(slot: number): boolean;
  /** Also adds `slot`. */
  set(slot: number, priority: number): void;
  get(slot: number): number | undefined;
  /** The slot with the lowest number. */
  min(): number | undefined;
  /** Harmless if `slot` is absent. */
  remove(slot: number): void;
  /** All its slots, lowest first. */
  sorted(): number[];
}

/** A number for each slot, which is 0 when an entry arrives. */
export interface SlotColumn {
  get(slot: number): number;
  set(slot: number, value: number): void;
}

/** One number, which starts at 0. */
export interface PolicyCounter {
  value: number;
}

/** What a policy can ask about an entry. Each part is read when it is asked for, so ask during the call. */
export interface PolicyEntry<K = Key, V = unknown> {
  readonly key: K;
  /** What it counts towards `maxBytes`, or 1 if nothing is measured. */
  readonly size: number;
  readonly cost: number;
  readonly tags: readonly string[];
  /** In epoch milliseconds, if it expires. */
  readonly expiresAt: number | undefined;
  /** Of a stream, its `meta`. */
  readonly value: V;
}

/** All that a policy knows. A structure is made at the first mention of its name. */
export interface PolicyState<K = Key, V = unknown> {
  list(name: string): SlotList;
  heap(name: string): SlotHeap;
  column(name: string): SlotColumn;
  counter(name: string): PolicyCounter;
  /** The entry in `slot`. While that is being overwritten, this is the former one. */
  entry(slot: number): PolicyEntry<K, V>;
}

/** What a cache calls. */
export interface PolicyHooks<K = Key, V = unknown> {
  /** A hit. */
  onGet: (slot: number) => unknown;
  /** An insert, for which room has been made, or an overwrite. `entry` is the one being written. */
  onSet: (slot: number, entry: PolicyEntry<K, V>, isNew: boolean) => unknown;
  /** Every removal, a victim's too. */
  onDelete: (slot: number, entry: PolicyEntry<K, V>) => unknown;
  /** Names the next victim, or refuses with `undefined`. `incoming` is the entry that needs the room, if any. */
  evict: (incoming: PolicyEntry<K, V> | undefined) => number | undefined;
  /** Asked before an insert, or a write that ends a pin. While it is true, `evict` is called even if the cache is not full. */
  needsRoom?: (incoming: PolicyEntry<K, V>) => boolean;
  /** The slots, hottest first, for `order: 'hottest'`. */
  ranking?: () => Iterable<number>;
}

/** A policy for any number of caches, as `definePolicy` gives it. */
export interface PolicyDefinition<K = Key, V = unknown> {
  readonly name: string;
  readonly create: (state: PolicyState<K, V>) => PolicyHooks<K, V>;
}

/**
 * Defines an eviction policy whose state the cache saves, recovers and reads lazily. That state belongs
 * to `name`. `create` is called whenever a cache starts on it, and must keep nothing outside of it.
 */
export function definePolicy<K = Key, V = unknown>(
  name: string,
  create: (state: PolicyState<K, V>) => PolicyHooks<K, V>,
): PolicyDefinition<K, V> {
  if (typeof name !== 'string' || name === '')
    throw badOption("A policy's name", 'a string that is not empty', name);
  checkFunction('The second argument of definePolicy', create);
  return Object.freeze({ name, create });
}

/** Whether `policy` is a definition, from any copy of this library. */
export function isDefinition(policy: unknown): policy is PolicyDefinition<never, never> {
  const { name, create, evict } = Object(policy) as Record<string, unknown>;
  return typeof name === 'string' && typeof create === 'function' && evict === undefined;
}

/** The hooks that `definition` makes for `state`. Throws `ERR_CACHE_POLICY` if it makes none. */
export function hooksOf<K, V>(
  { name, create }: PolicyDefinition<K, V>,
  state: PolicyState<K, V>,
): PolicyHooks<K, V> {
  try {
    const hooks = Object(create(state)) as Record<string, unknown>;
    for (const hook of REQUIRED_HOOKS) checkFunction(hook, hooks[hook]);
    for (const hook of HOOKS) checkOptionalFunction(hook, hooks[hook]);
    for (const [name, hook] of Object.entries(hooks)) {
      if (Object.prototype.toString.call(hook) === '[object AsyncFunction]')
        throw new Error(`${name} is async, and a cache cannot wait for it.`);
      // Any other member may be the policy's own.
      if (/^(on[A-Z]|need|rank)/.test(name) && typeof hook === 'function' && !HOOKS.includes(name))
        throw new Error(`${name} would never be called. The hooks are ${HOOKS.join(', ')}.`);
    }
    return hooks as unknown as PolicyHooks<K, V>;
  } catch (cause) {
    throw new CacheError(
      'ERR_CACHE_POLICY',
      `The policy ${show(name)} could not be created: ${messageOf(cause)}`,
      { cause },
    );
  }
}
