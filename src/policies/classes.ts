// The built-in policies as classes that users can instantiate and extend. Each only passes its calls on,
// so a subclass may use any name that the declarations do not show.

import { BUILT_IN_POLICIES, type PolicyName } from './built-in.ts';
import type { EvictionPolicy, Limits } from './policy.ts';
import type { SlotPolicy } from './slot-policy.ts';

const KIND = Symbol('kind');

const inner = new WeakMap<object, unknown>();

/** What the classes of the built-in policies share. */
export abstract class BuiltInPolicy<K> implements EvictionPolicy<K> {
  /** @internal */
  static readonly [KIND]: PolicyName = 'adaptive';
  readonly name: string;
  readonly #policy: SlotPolicy<K>;

  constructor() {
    this.name = new.target[KIND];
    this.#policy = BUILT_IN_POLICIES[new.target[KIND]]<K>();
    inner.set(this, this.#policy);
  }

  onGet(key: K, slot: number): void {
    this.#policy.onGet(key, slot);
  }

  onSet(key: K, slot: number, size: number, isNew: boolean, cost?: number): void {
    this.#policy.onSet(key, slot, size, isNew, cost);
  }

  onDelete(key: K, slot: number): void {
    this.#policy.onDelete(key, slot);
  }

  evict(): K | undefined {
    return this.#policy.evict();
  }

  onResize(limits: Limits): void {
    this.#policy.onResize(limits);
  }

  ranking(): Iterable<K> {
    return this.#policy.ranking();
  }

  snapshot(): unknown {
    return this.#policy.snapshot();
  }

  restore(state: unknown): void {
    this.#policy.restore(state);
  }
}

/** The built-in policy behind `policy`, if that is of one of these classes. */
export function innerOf<K>(policy: EvictionPolicy<K>): SlotPolicy<K> | undefined {
  return inner.get(policy) as SlotPolicy<K> | undefined;
}

/** Whether all the state of `policy` is that of its inner one, which a checkpoint can save. */
export function savesColumns<K>(policy: EvictionPolicy<K>): boolean {
  return policy.snapshot === BuiltInPolicy.prototype.snapshot && inner.has(policy);
}

/** Learns which entries will be asked for again, and keeps those that save most for their room. */
export class AdaptivePolicy<K> extends BuiltInPolicy<K> {}

/** Least recently used: evicts the entry that was read or written longest ago. */
export class LruPolicy<K> extends BuiltInPolicy<K> {
  /** @internal */
  static override readonly [KIND]: PolicyName = 'lru';
}

/** First in, first out: evicts the entry that was inserted longest ago. */
export class FifoPolicy<K> extends BuiltInPolicy<K> {
  /** @internal */
  static override readonly [KIND]: PolicyName = 'fifo';
}

/** Least frequently used: evicts the entry with the fewest recent hits, and of those the oldest. */
export class LfuPolicy<K> extends BuiltInPolicy<K> {
  /** @internal */
  static override readonly [KIND]: PolicyName = 'lfu';
}

/** SIEVE: evicts the next entry that has not been read since the hand last passed it. */
export class SievePolicy<K> extends BuiltInPolicy<K> {
  /** @internal */
  static override readonly [KIND]: PolicyName = 'sieve';
}

/** S3-FIFO: soon evicts new entries that are not read, and gives the others further rounds. */
export class S3FifoPolicy<K> extends BuiltInPolicy<K> {
  /** @internal */
  static override readonly [KIND]: PolicyName = 's3fifo';
}

/** LIRS: keeps the entries whose uses come closest together, and so withstands scans and loops. */
export class LirsPolicy<K> extends BuiltInPolicy<K> {
  /** @internal */
  static override readonly [KIND]: PolicyName = 'lirs';
}

/** W-TinyLFU: lets a new entry stay only if it is used more often than the one it would replace. */
export class TinyLfuPolicy<K> extends BuiltInPolicy<K> {
  /** @internal */
  static override readonly [KIND]: PolicyName = 'tinylfu';
}

/** Never evicts: a write that needs room is refused with `ERR_CACHE_FULL`. */
export class NoEvictionPolicy<K> extends FifoPolicy<K> {
  /** @internal */
  static override readonly [KIND]: PolicyName = 'none';
}
