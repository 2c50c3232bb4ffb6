// The policy's state as the log holds it, which carries its order across a restart.

import { messagePack } from '../../codec/message-pack.ts';
import { CacheError, messageOf } from '../../contract/errors.ts';
import type { Key } from '../../contract/key.ts';
import type { Limits } from '../../policies/policy.ts';
import type { Operation } from '../store/operation.ts';
import type { Parts } from '../store/parts.ts';

/** The contents of a `Policy` record. */
export interface Saved extends Limits {
  readonly name: string;
  readonly state: unknown;
}

/** Captures the policy's state, and returns what encodes it for a `Policy` record, if there is any. */
export function capturePolicyState<K extends Key, V>(
  { eviction, events }: Parts<K, V>,
  operation: Operation<K, V>,
): () => Uint8Array | undefined {
  const { policy, limits, isCustom } = eviction;
  function orReport<T>(step: () => T): T | undefined {
    try {
      return step();
    } catch (cause) {
      events.queueError(coldStart('saved', cause));
      return undefined;
    }
  }
  const capture = (): Saved | undefined => {
    eviction.repair();
    return policy.snapshot && { name: policy.name ?? '', ...limits, state: policy.snapshot() };
  };
  const saved = orReport(() => operation.consult(capture));
  const encode = (): Uint8Array | undefined => saved && orReport(() => messagePack.encode(saved));
  if (!isCustom) return encode;
  // A user's snapshot may be the live state, and so cannot wait.
  const encoded = encode();
  return () => encoded;
}

/** The error for state that could not be `verb`. */
export function coldStart(verb: string, cause: unknown): CacheError {
  const message = `The policy's state could not be ${verb}, so its order is rebuilt from the log: ${messageOf(cause)}`;
  return new CacheError('ERR_CACHE_POLICY', message, { cause });
}
