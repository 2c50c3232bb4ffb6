// Going through all the entries of a shard. A page of names is found first, and then given to a
// second script as its declared keys. An entry that is there throughout is never missed.

import type { QueuePosition } from './call-order.ts';
import type { Calls } from './calls.ts';
import { parseTags } from './entry.ts';
import { failureOf } from './failures.ts';
import type { Place } from './keyspace.ts';
import { onOneServer, type ServerCheck } from './one-server.ts';
import { CLEAR, DESCRIBE, SCAN } from './scripts/walks.ts';

/** Which entries to find. */
export interface Search {
  readonly accepts: (place: Place) => boolean;
  readonly tag: string | undefined;
  /** May be told of one entry twice. Without a value, it is being loaded. */
  readonly onFound: (place: Place, hasValue: boolean) => void;
}

/** Searches a shard. */
export function search(calls: Calls, shard: number, wanted: Search): Promise<void> {
  const { keyspace } = calls;
  const skip = keyspace.entryPrefix(shard).length;
  const attempt = async (isSameServer: ServerCheck): Promise<void> => {
    for await (const names of scan(calls, shard, isSameServer)) {
      const places = names.map((name) => keyspace.placeOf(name.slice(skip)));
      await describe(calls, shard, places.filter(wanted.accepts), wanted);
    }
  };
  return calls.inOrder(shard, [], () => onOneServer(attempt));
}

/** Removes every entry of a shard. Later calls wait for its first page, which for most is all. */
export function clear(calls: Calls, shard: number): Promise<void> {
  let hasBegun = false;
  const attempt = async (queued: QueuePosition, isSameServer: ServerCheck): Promise<void> => {
    for await (const keys of scan(calls, shard, isSameServer)) {
      // Even with nothing to remove, since nodes may have copies of entries that Redis has evicted.
      if (hasBegun && keys.length === 0) continue;
      const [server] = await calls.send({ script: CLEAR, shard, keys, args: [], changes: true });
      hasBegun = true;
      queued.end();
      if (!isSameServer(server)) return;
    }
  };
  return calls.inOrder(shard, [calls.keyspace.log(shard)], (queued) => {
    queued.hold();
    return onOneServer((isSameServer) => attempt(queued, isSameServer)).catch((error: unknown) => {
      throw failureOf(error, hasBegun);
    });
  });
}

async function* scan(
  calls: Calls,
  shard: number,
  isSameServer: ServerCheck,
): AsyncIterable<string[]> {
  const { keyspace, bounds } = calls;
  const keys = [keyspace.vacancy(shard)];
  let cursor = '0';
  do {
    const args = [cursor, keyspace.pattern(shard), String(bounds.page.bytes)];
    const [server, next, names] = await calls.send({
      script: SCAN,
      shard,
      keys,
      args,
      changes: false,
    });
    if (!isSameServer(server)) return;
    cursor = String(next);
    yield [...new Set((names as Buffer[]).map(String))];
  } while (cursor !== '0');
}

async function describe(
  calls: Calls,
  shard: number,
  places: readonly Place[],
  { tag, onFound }: Search,
): Promise<void> {
  const args = [String(calls.bounds.page.bytes), tag === undefined ? '0' : '1'];
  for (let from = 0; from < places.length;) {
    const keys = places
      .slice(from, from + calls.bounds.read.items)
      .map((place) => calls.keyspace.entry(place));
    const reply = await calls.send({ script: DESCRIBE, shard, keys, args, changes: false });
    for (const [hasValue, tags, comingTags] of reply as [unknown, Buffer, Buffer][]) {
      const place = places[from++];
      if (tag === undefined || parseTags(tags).includes(tag))
        onFound(place, Number(hasValue) === 1);
      else if (parseTags(comingTags).includes(tag)) onFound(place, false);
    }
  }
}
