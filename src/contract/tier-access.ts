import type { Codec } from '../codec/codec.ts';
import type { Key } from './key.ts';

/**
 * The private property by which a tier above a `Cache` gets its {@link TierAccess}. A registered
 * symbol, so that the ESM and the CommonJS build recognise each other's caches.
 */
export const TIER = Symbol.for('aof-cache.tier');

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
