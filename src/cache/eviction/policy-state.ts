// A custom policy's state as the log holds it, which carries its order across a restart. A version 1
// log holds the state of a built-in policy in the same way.

import type { Examined } from '../../aof/recovery/examine.ts';
import { messagePack } from '../../codec/message-pack.ts';
import { CacheError, messageOf } from '../../contract/errors.ts';
import type { Limits } from '../../contract/limits.ts';

/** The contents of a `Policy` record. */
export interface Snapshot extends Limits {
  readonly name: string;
  /** No record of an entry that it names lay before this address. Absent before version 3. */
  readonly oldest?: number;
  readonly state: unknown;
}

/** The name of the policy whose `Policy` record is the last in a log. */
export function snapshotName({ log, survey }: Examined): unknown {
  const frames = log.scanner(survey.end);
  if (survey.policyFrame === 0 || !frames.readAt(survey.policyFrame, survey.end)) return undefined;
  try {
    return frames.records.next() && (messagePack.decode(frames.records.value()) as Snapshot).name;
  } catch {
    return undefined;
  }
}

/** The error for state that could not be `verb`. */
export function coldStart(verb: string, cause: unknown): CacheError {
  const message = `The policy's state could not be ${verb}, so its order is rebuilt from the log: ${messageOf(cause)}`;
  return new CacheError('ERR_CACHE_POLICY', message, { cause });
}
