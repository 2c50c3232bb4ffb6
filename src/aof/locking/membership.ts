// Sharing a directory. Each opener joins it as a member, which keeps out exclusive openers and lets
// the other members tell whether it is alive. A member that wants to write takes the write lock,
// which one member holds at a time.

import type { Task } from '../../runtime/task.ts';

/** One opener's membership of the group that shares a directory. */
export interface Membership {
  /** No other member has had this id, or will. */
  readonly id: string;
  /** Whether others can still see this member. People delete files that look stale. */
  isInPlace(): boolean;
  /** Takes the write lock, if it is free or its holder is known to be dead. Never waits for it. */
  tryLock(): boolean;
  /** Whether this member holds the write lock, and nobody has deleted the lock's file meanwhile. */
  holdsLock(): boolean;
  /** Releases the write lock if this member holds it. Never throws. */
  unlock(): void;
  /** Frees the write lock if its holder is dead. Finding out may take a tenth of a second. */
  freeIfHolderDead(): Task;
  /** The ids of the other members, live or dead. */
  others(): string[];
  /** Whether the member `id` is alive. If it is dead, its files are removed. */
  isLive(id: string): Task<boolean>;
  /** Removes the files of members that are known to be dead without waiting. Returns whether there were any. */
  sweepDead(): boolean;
  /** Replaces this member's status, a short text that the others can read. */
  publish(status: string): void;
  /** The status that the member `id` has published, or an empty string. */
  statusOf(id: string): string;
  /** Ends the membership and releases the write lock. Idempotent, and never throws. */
  leave(): void;
}
