// Each failure is sorted into "it did not happen" or "it may have".

import { CacheError, codeOf, messageOf } from '../../contract/errors.ts';
import { replyCode } from '../clients/driver.ts';

/** What can be done about a refusal, by its code. */
const REMEDIES = new Map<unknown, string>([
  ['OOM', 'Raise its maxmemory, or give it a maxmemory-policy that evicts.'],
  ['READONLY', 'Connect to the master.'],
  ['NOPERM', "Grant the ACL that aof-cache's docs/redis.md lists."],
  ['MOVED', 'It is a cluster, and needs the client for one.'],
  ['TRYAGAIN', 'Calls resume once the slot has been moved.'],
]);

/** The error for a call that has changed nothing. */
export function unavailable(cause: unknown): CacheError {
  const message = `Redis is unavailable: ${explain(cause)}`;
  return new CacheError('ERR_CACHE_UNAVAILABLE', message, { cause });
}

/** The error for a write that may have been made, in whole or in part. */
export function outcomeUnknown(cause: unknown): CacheError {
  const message = `Redis did not confirm the write, which it may or may not have made: ${explain(cause)}`;
  return new CacheError('ERR_CACHE_OUTCOME_UNKNOWN', message, { cause });
}

/** The code with which Redis turned a call down, if it did, such as `OOM`. */
export function refusalOf(error: unknown): string | undefined {
  return error instanceof CacheError ? refusalOf(error.cause) : replyCode(error);
}

/** The error for a change that has failed, though part of it was made if `hasBegun`. */
export function failureOf(error: unknown, hasBegun: boolean): unknown {
  return hasBegun && codeOf(error) === 'ERR_CACHE_UNAVAILABLE' ? outcomeUnknown(error) : error;
}

/** The results of changes to several shards. If only some were made, the outcome is in doubt. */
export async function allOrUnknown<T>(changes: readonly Promise<T>[]): Promise<T[]> {
  const failures = (await Promise.allSettled(changes)).filter((each) => each.status === 'rejected');
  const isClear = failures.every(({ reason }) => codeOf(reason) === codeOf(failures[0].reason));
  if (failures.length === 0 || (failures.length === changes.length && isClear))
    return Promise.all(changes);
  throw outcomeUnknown(failures[0].reason);
}

function explain(cause: unknown): string {
  const remedy = REMEDIES.get(replyCode(cause));
  return remedy ? `${messageOf(cause).replace(/\.$/, '')}. ${remedy}` : messageOf(cause);
}
