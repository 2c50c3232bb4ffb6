import type { Place } from '../server/keyspace.ts';
import type { Stream } from '../server/stream.ts';

/** Keeps the entries of the local cache in step with the streams, alone or beside other processes. */
export interface Copies {
  /** Whether the entries are copies from this keyspace. */
  readonly areOurs: boolean;
  /** If so, a change or a reply shows in the cache only once the stream has been read up to it. */
  readonly lagsStream: boolean;
  /** Applies all that was written to a shard before this call. */
  catchUp(stream: Stream): Promise<void>;
  /** Says that this node is about to change `places`, or every key. */
  beforeChange(places: readonly Place[] | undefined): void;
  /** Whether a reply as of `position` can be kept without another catching up. */
  isReadyFor(shard: number, position: string): boolean;
  /** Calls `store`, if copies as of `position` can be kept true. */
  keep(shard: number, position: string, store: () => void): Promise<void> | undefined;
  /** Writes to the log how far the copies have got. */
  save(): void;
}
