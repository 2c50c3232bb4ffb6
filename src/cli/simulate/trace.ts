// A trace is replayed many times and may come from a pipe, so it is held in memory: each distinct
// key once, and four bytes for each request.

import type { Key } from '../../contract/key.ts';
import { MAX_KEY_BYTES } from '../../contract/limits.ts';
import { formatCount } from '../figures.ts';

// Together these keep a trace, and the largest cache for it, within Node's default heap.
const MAX_REQUESTS = 20_000_000;
const MAX_DISTINCT_KEYS = 5_000_000;
const MAX_KEY_CHARACTERS = 250_000_000;

/** The limits of a trace, for the help. */
export const TRACE_LIMITS = [
  `${formatCount(MAX_KEY_BYTES)} bytes in a line`,
  `${formatCount(MAX_REQUESTS)} requests`,
  `${formatCount(MAX_DISTINCT_KEYS)} distinct keys, with ${formatCount(MAX_KEY_CHARACTERS)} characters in all`,
];

/** A list of requests, of which there is at least one. */
export interface Trace {
  readonly name: string;
  /** The distinct keys. Policies hash them, so numbers in their place would change the results. */
  readonly keys: readonly Key[];
  /** The requests in order, as indexes into `keys`. */
  readonly requests: Uint32Array;
  /** The bytes of each of `keys`, if limits are to be in bytes. */
  readonly sizes?: readonly number[] | undefined;
}

/** What a line of a trace asks for. */
export interface Request {
  readonly key: string | number;
  readonly size?: number;
}

/** Thrown at the request that takes a trace past one of its limits. */
export class TraceLimitError extends Error {
  constructor(limit: number, what: string) {
    super(`More than ${formatCount(limit)} ${what}.`);
  }
}

/** The trace that asks for `keys` in turn. */
export function traceOf(name: string, keys: Iterable<string | number>): Trace {
  const builder = new TraceBuilder(false);
  for (const key of keys) builder.add({ key });
  return builder.finish(name);
}

/** Collects requests into a {@link Trace}. */
export class TraceBuilder {
  length = 0;

  readonly #ids = new Map<string | number, number>();
  readonly #sizes: number[] | undefined;
  #requests = new Uint32Array(1024);
  #keyCharacters = 0;

  constructor(isSized: boolean) {
    this.#sizes = isSized ? [] : undefined;
  }

  /** A key has the largest size that it comes with: a log also has its empty and partial replies. */
  add({ key, size = 0 }: Request): void {
    if (this.length === MAX_REQUESTS) throw new TraceLimitError(MAX_REQUESTS, 'requests');
    const id = this.#ids.get(key) ?? this.#intern(key);
    if (this.#sizes) this.#sizes[id] = Math.max(this.#sizes.at(id) ?? 0, size);
    if (this.length === this.#requests.length) {
      const longer = new Uint32Array(Math.min(2 * this.length, MAX_REQUESTS));
      longer.set(this.#requests);
      this.#requests = longer;
    }
    this.#requests[this.length++] = id;
  }

  finish(name: string): Trace {
    const requests = this.#requests.subarray(0, this.length);
    return { name, keys: [...this.#ids.keys()], requests, sizes: this.#sizes };
  }

  #intern(key: string | number): number {
    const id = this.#ids.size;
    if (id === MAX_DISTINCT_KEYS) throw new TraceLimitError(MAX_DISTINCT_KEYS, 'distinct keys');
    if (typeof key === 'string') this.#keyCharacters += key.length;
    if (this.#keyCharacters > MAX_KEY_CHARACTERS) {
      throw new TraceLimitError(MAX_KEY_CHARACTERS, 'characters in distinct keys');
    }
    // A copy, since a part of a line would keep the whole line in memory.
    this.#ids.set(typeof key === 'string' ? Buffer.from(key).toString() : key, id);
    return id;
  }
}
