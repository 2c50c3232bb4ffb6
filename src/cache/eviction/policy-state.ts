// A custom policy's state as the log holds it, which carries its order across a restart. A version 1
// log holds the state of a built-in policy in the same way.

import { FRAME_TARGET_BYTES } from '../../aof/format/frame.ts';
import type { Log } from '../../aof/log.ts';
import type { Examined } from '../../aof/recovery/examine.ts';
import type { Root } from '../../aof/recovery/root.ts';
import { Kind } from '../../aof/format/record.ts';
import { messagePack } from '../../codec/message-pack.ts';
import { CacheError, messageOf } from '../../contract/errors.ts';
import type { Key } from '../../contract/key.ts';
import type { Limits } from '../../contract/limits.ts';
import type { PolicyEntry } from '../../policies/definition.ts';

/** What the name of a defined policy is saved with, so that it cannot meet that of any other kind. */
export const DEFINED_PREFIX = 'defined:';

/** What a backlog keeps of an entry. The key and the tags are absent if they could not be read. */
export type MissedEntry<K> = Omit<PolicyEntry<K>, 'value' | 'key' | 'tags'> & {
  readonly key: K | undefined;
  readonly tags: readonly string[] | undefined;
};

/** One thing that a policy would have been told, had it been there. A hit has no entry, and only a move has `from`. */
export interface Missed<K> {
  readonly kind: 'hit' | 'set' | 'delete' | 'evict' | 'move';
  readonly slot: number;
  readonly from?: number;
  readonly isNew?: boolean;
  readonly entry?: MissedEntry<K>;
  /** What a `'set'` has overwritten. */
  readonly former?: MissedEntry<K> | undefined;
}

/** The contents of a `Policy` record. */
export interface Snapshot extends Limits {
  readonly name: string;
  /** No record of an entry that it names lay before this address. Absent before version 3. */
  readonly oldest?: number;
  readonly state: unknown;
  /** What has happened since it was taken, if an opener without the policy has saved it again. */
  readonly backlog?: readonly Missed<Key>[];
}

/** What a checkpoint has beside the entries. */
export interface RootState {
  readonly policy?: { readonly name?: unknown };
  readonly dormant?: { readonly name?: unknown };
  readonly snapshotAt?: number;
}

/** The part of `root` that has the state of the policy `name`, if any has. */
export function partFor(
  root: Root | undefined,
  name: string | undefined,
): 'policy' | 'dormant' | undefined {
  return partWhere(root, (each) => each === name);
}

/** The part of `root` that has the state of a defined policy other than `name`. */
export function foreignPart(
  root: Root | undefined,
  name: string | undefined,
): 'policy' | 'dormant' | undefined {
  return partWhere(root, (each) => each !== name && each.startsWith(DEFINED_PREFIX));
}

/** The name of the policy whose `Policy` record is the last in a log. */
export function snapshotName({ log, survey }: Examined): unknown {
  const bytes = snapshotAt(log, survey.policyFrame);
  try {
    return bytes && (messagePack.decode(bytes) as Snapshot).name;
  } catch {
    return undefined;
  }
}

/** The bytes of the `Policy` record at `address`, if there is one. */
export function snapshotAt(log: Log, address: number): Buffer | undefined {
  const frames = log.scanner(FRAME_TARGET_BYTES);
  const isThere =
    address >= log.start && frames.readAt(address, log.end) !== undefined && frames.records.next();
  return isThere && frames.records.kind === Kind.Policy ? frames.records.value() : undefined;
}

/** The error for what a user's policy has thrown in `method`. */
export function policyFailure(method: string, cause: unknown): CacheError {
  return new CacheError(
    'ERR_CACHE_POLICY',
    `The eviction policy failed in ${method}: ${messageOf(cause)}`,
    { cause },
  );
}

/** The error for state that could not be `verb`. */
export function coldStart(verb: string, cause: unknown): CacheError {
  const message = `The policy's state could not be ${verb}, so its order is rebuilt from the log: ${messageOf(cause)}`;
  return new CacheError('ERR_CACHE_POLICY', message, { cause });
}

function partWhere(
  root: Root | undefined,
  accepts: (name: string) => boolean,
): 'policy' | 'dormant' | undefined {
  return (['policy', 'dormant'] as const).find((part) => {
    const name = (root?.state as RootState | undefined)?.[part]?.name;
    return typeof name === 'string' && accepts(name);
  });
}
