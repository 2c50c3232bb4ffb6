import type { Codec } from '../codec/codec.ts';
import type { Key } from './key.ts';

/**
 * The private property by which a tier above a `Cache` gets its {@link TierAccess}. A registered
 * symbol, so that the ESM and the CommonJS build recognise each other's caches.
 */
export const TIER = Symbol.for('aof-cache.tier');

/**
 * The private property that marks the policy of a passing visit, as the commands make. It gives way
 * to the built-in policy whose state is in the log, so that the cache's own program finds it kept up.
 */
export const VISITOR = Symbol('visitor');

/** The private option by which a command has every frame of a log checked as it is opened. */
export const CHECKS_ALL = Symbol('checks all');

/** What a tier needs of its local cache beyond the public methods. */
export interface TierAccess<V> {
  readonly codec: Codec<V>;
  assertWritable(): void;
  /** A copy of `key`, or the error that `set` would give for it. */
  ownKey<K extends Key>(key: K): K;
  readNote(name: string): Uint8Array | undefined;
  /** Logs private state in order with the entries. A cache without files forgets it. */
  writeNote(name: string, bytes: Uint8Array): void;
  /** Gives a failure to the `error` event, or to a warning if that has no listener. */
  report(error: unknown): void;
}
