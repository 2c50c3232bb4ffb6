// A custom policy's state as the log holds it, which carries its order across a restart. A version 1
// log holds the state of a built-in policy in the same way.

import { FrameReader } from '../../aof/reading/frame-reader.ts';
import type { Found } from '../../aof/recovery/recovery.ts';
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

/** The policy's state for a `Policy` record, unless checkpoints hold it or there is none. */
export function encodePolicyState<K extends Key, V>(
  { eviction, events }: Parts<K, V>,
  operation: Operation<K, V>,
): Uint8Array | undefined {
  const { policy, limits, journal } = eviction;
  if (journal !== undefined || policy.snapshot === undefined) return undefined;
  try {
    const state = operation.consult(() => (eviction.repair(), policy.snapshot?.()));
    return messagePack.encode({ name: policy.name ?? '', ...limits, state } satisfies Saved);
  } catch (cause) {
    events.queueError(coldStart('saved', cause));
    return undefined;
  }
}

/** The name of the policy whose `Policy` record is the last in a log. */
export function snapshotName({ file, survey }: Found): unknown {
  const frames = FrameReader.forScan(file, file.header.salt, survey.end);
  if (survey.policyFrame === 0 || !frames.readAt(survey.policyFrame, survey.end)) return undefined;
  try {
    return frames.records.next() && (messagePack.decode(frames.records.value()) as Saved).name;
  } catch {
    return undefined;
  }
}

/** The error for state that could not be `verb`. */
export function coldStart(verb: string, cause: unknown): CacheError {
  const message = `The policy's state could not be ${verb}, so its order is rebuilt from the log: ${messageOf(cause)}`;
  return new CacheError('ERR_CACHE_POLICY', message, { cause });
}
