import type { Key } from '../contract/key.ts';
import type { Limits } from '../policies/policy.ts';

/** One thing that happens to a cache. An entry is a key and its size. */
export type Step =
  | { readonly kind: 'get' | 'delete'; readonly key: Key }
  | { readonly kind: 'set'; readonly entries: readonly (readonly [Key, number])[] }
  | { readonly kind: 'resize'; readonly limits: Limits }
  | { readonly kind: 'clear' | 'rank' | 'save' | 'rebuild' };

/** The life of one cache. It stays valid whichever steps are left out. */
export interface Scenario {
  readonly limits: Limits;
  readonly steps: readonly Step[];
}

/** Keys that are falsy, that look alike, or that mean something to a plain object. */
const AWKWARD_STRINGS: readonly Key[] = ['', '1', '__proto__'];
const AWKWARD_KEYS: readonly Key[] = [...AWKWARD_STRINGS, 0, 0n, 1, 1n, -1.5];
const BYTE_KEYS: readonly Key[] = [new Uint8Array(0), Uint8Array.of(1), Uint8Array.of(1, 2)];

/** Entries, bytes and steps. Small caches come first, as their failures are the easiest to read. */
const SHAPES = [
  [2, Infinity, 150],
  [1, Infinity, 100],
  [4, Infinity, 250],
  [Infinity, 12, 250],
  [5, 20, 250],
  [Infinity, Infinity, 100],
  [Infinity, 100, 400],
  [40, Infinity, 700],
] as const;

const LARGEST_SIZE = 9;

/** The scenarios for string keys, or those for the other types: the same ones every time. */
export function* scenarios(keys: 'strings' | 'others'): Iterable<Scenario> {
  let seed = 0;
  for (const oddKeys of keys === 'strings' ? [[], AWKWARD_STRINGS] : [AWKWARD_KEYS, BYTE_KEYS]) {
    for (const [maxEntries, maxBytes, length] of SHAPES) {
      const limits = { maxEntries, maxBytes };
      const source = new StepSource(++seed, limits, oddKeys);
      yield { limits, steps: Array.from({ length }, () => source.next()) };
    }
  }
}

class StepSource {
  readonly #limits: Limits;
  readonly #keys: readonly Key[];
  /** Roughly how many entries fit. */
  readonly #capacity: number;
  #state: number;

  constructor(seed: number, limits: Limits, oddKeys: readonly Key[]) {
    const capacity = Math.min(limits.maxEntries, Math.ceil(limits.maxBytes / 4));
    this.#capacity = capacity === Infinity ? 10 : capacity;
    this.#limits = limits;
    this.#state = seed;
    const plainKeys = Array.from({ length: 3 * this.#capacity + 1 }, (_, i) => `k${i}`);
    this.#keys = [...oddKeys, ...plainKeys];
  }

  next(): Step {
    // Steps that empty the cache are rarer in a large one, which needs longer to fill.
    if (this.#below(20 * this.#capacity + 40) === 0) {
      return { kind: this.#below(2) === 0 ? 'clear' : 'rebuild' };
    }
    const percent = this.#below(100);
    if (percent < 44) return { kind: 'set', entries: this.#entries(1) };
    if (percent < 82) return { kind: 'get', key: this.#key() };
    if (percent < 89) return { kind: 'delete', key: this.#key() };
    if (percent < 93) return { kind: 'set', entries: this.#entries(2 + this.#below(3)) };
    if (percent < 95) return { kind: 'resize', limits: this.#otherLimits() };
    return { kind: percent < 98 ? 'rank' : 'save' };
  }

  #entries(count: number): [Key, number][] {
    const largest = this.#limits.maxBytes === Infinity ? 1 : LARGEST_SIZE;
    return Array.from({ length: count }, () => [this.#key(), 1 + this.#below(largest)]);
  }

  /** Favours the first keys, so that some entries are hot and evicted ones return. */
  #key(): Key {
    return this.#keys[this.#below(1 + this.#below(this.#keys.length))];
  }

  #otherLimits(): Limits {
    const { maxEntries, maxBytes } = this.#limits;
    const factor = [0.25, 0.5, 1, 1, 2, Infinity][this.#below(6)];
    const entries = maxBytes === Infinity ? this.#capacity : maxEntries;
    return { maxEntries: Math.ceil(entries * factor), maxBytes: Math.ceil(maxBytes * factor) };
  }

  /** The high bits of a linear congruential generator, which are its good ones. */
  #below(bound: number): number {
    this.#state = (Math.imul(this.#state, 1664525) + 1013904223) >>> 0;
    return Math.floor((this.#state / 2 ** 32) * bound);
  }
}
