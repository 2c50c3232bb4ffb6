import type { Codec } from '../codec/codec.ts';
import type { Tracer } from '../runtime/diagnostics.ts';
import type { Key } from './key.ts';
import type { CacheStream } from './stream.ts';

/**
 * The private property by which a tier above a `Cache` gets its {@link TierAccess}. A registered
 * symbol, so that the ESM and the CommonJS build recognise each other's caches.
 */
export const TIER = Symbol.for('aof-cache.tier');

/**
 * The private property that marks the policy of a short-lived opener, such as a command. The built-in
 * policy whose state is in the log is used instead, so that this state stays up to date.
 */
export const VISITOR = Symbol('visitor');

/** The private option by which a command has every frame of a log checked as it is opened. */
export const CHECKS_ALL = Symbol('checks all');

/**
 * The private option by which a cache keeps bytes in memory and no values, so that it shares no
 * object with its callers. Registered, like {@link TIER}.
 */
export const GIVES_COPIES = Symbol.for('aof-cache.gives-copies');

/** The private method by which an adapter reaches the `error` event of an `AsyncCache`. Registered, like {@link TIER}. */
export const REPORT = Symbol.for('aof-cache.report');

/** What an opener of a shared directory publishes about itself for the others. */
export interface MemberStatus {
  readonly pid: number;
  /** Set by an opener that only serves the others, as `aof-cache serve` does. */
  readonly role?: string | undefined;
  /** The name of its policy, if that is a built-in one. */
  readonly policy?: string | undefined;
  /** Its running counts, by their names in `stats()`. */
  readonly counts: Readonly<Record<string, number>>;
}

/** The counts of all of `statuses` together, and the hit rate that follows from them. */
export function sumCounts(statuses: readonly MemberStatus[]): Record<string, number> {
  const sums: Record<string, number> = { hits: 0, misses: 0 };
  for (const [name, count] of statuses.flatMap(({ counts }) => Object.entries(counts)))
    sums[name] = (name in sums ? sums[name] : 0) + count;
  return { ...sums, hitRate: sums.hits === 0 ? 0 : sums.hits / (sums.hits + sums.misses) };
}

/** How a tier cooperates with the other openers of a shared cache. */
export interface Peers {
  /**
   * Makes `call`, a method of the cache, without blocking: where it would have to wait for another
   * opener, it is broken off and made again later. `onDelay` is called before the first such wait.
   */
  later<Result>(call: () => Result, onDelay?: () => void): Promise<Result>;
  /** Publishes this opener's status now, which otherwise happens a few times a second. */
  publishStatus(role?: string): void;
  /** The statuses of the live openers, with this one's first. */
  statuses(): Promise<MemberStatus[]>;
}

/** An entry without its value. */
export interface Outline {
  readonly bytes: number;
  /** `Infinity` if it has none. */
  readonly deadline: number;
  readonly tags: readonly string[];
  readonly isPinned: boolean;
  /** This may read the log, and gives nothing if that is damaged. */
  readKey(): Key | undefined;
}

/** How an entry is stored: by the codec, as the bytes of a large `Buffer`, or as a stream. */
export type StoredAs = 'value' | 'bytes' | 'stream';

/** The file of a large value that fails its checks. */
export interface BlobDamage {
  /** Absent if the log is damaged too. */
  readonly key: Key | undefined;
  readonly path: string;
  /** Absent if the file is missing. */
  readonly offset: number | undefined;
  /** The length that the file should have. */
  readonly bytes: number;
}

/** What a tier needs of its local cache beyond the public methods. */
export interface TierAccess<V> {
  readonly codec: Codec<V>;
  /** Present if values are not stored as they are: gives one as a read would. */
  readonly storedForm: ((value: V) => V) | undefined;
  /** The clock that deadlines are set by. */
  readonly clock: () => number;
  readonly span: Tracer['span'];
  /** Present if the cache is shared. */
  readonly peers: Peers | undefined;
  assertWritable(): void;
  /** Runs `work` so that no other opener's change comes between its reads and its writes. */
  atomically<Result>(work: () => Result): Result;
  /** A copy of `key`, or the error that `set` would give for it. */
  ownKey<K extends Key>(key: K): K;
  /** Every entry, also those that have expired. The cache must not change meanwhile. */
  outlines(): Iterable<Outline>;
  /** The entry of `key`, if it is live. */
  outlineOf(key: Key): (Outline & { readonly storedAs: StoredAs }) | undefined;
  /** Whether streams go to its files. */
  readonly storesStreams: boolean;
  /** Like `get`, but an entry that came as a stream is given as one. */
  getOrStream(key: Key): V | CacheStream | undefined;
  /** Reads and checks the files of all large values. `onProgress` is told how many of their bytes it has. */
  checkBlobs(onProgress: (done: number, total: number) => void): Promise<BlobDamage[]>;
  readNote(name: string): Uint8Array | undefined;
  /** Logs private state in order with the entries. A cache without files forgets it. */
  writeNote(name: string, bytes: Uint8Array): void;
  /** Gives a failure to the `error` event, or to a warning if that has no listener. */
  report(error: unknown): void;
}
