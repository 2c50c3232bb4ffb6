import { randomBytes } from 'node:crypto';
import type { Codec } from '../codec/codec.ts';
import type { Rules } from '../contract/entry-options.ts';
import { CacheError } from '../contract/errors.ts';
import {
  outcomeUnknown,
  unavailable,
  wentUnanswered,
  type Argument,
  type Connection,
} from './connection.ts';
import {
  msArgument,
  parseEntry,
  parseTags,
  tagsArgument,
  type Entry,
  type Outgoing,
} from './entry.ts';
import type { Keyspace, Place } from './keyspace.ts';
import * as scripts from './scripts.ts';

/** Every script reads the stream's last entry, and a page must arrive in time, so entries are small. */
const IDS_PER_CHANGE = 100;

/** What Redis held for some places, as of `position` in their shard's stream. */
export interface Snapshot {
  readonly position: string;
  readonly entries: readonly (Entry | undefined)[];
}

/** One entry of a shard's stream. */
export interface Change {
  /** The stream's id and the call's name, which no other history of the stream could repeat. */
  readonly position: string;
  readonly isOwn: boolean;
  /** The keys that changed; `undefined` for all of the shard. */
  readonly ids: readonly string[] | undefined;
}

/** A key that a scan met. Without a value, it is being loaded. */
export interface Found {
  readonly place: Place;
  readonly tags: readonly string[];
  readonly hasValue: boolean;
}

/** The cache in Redis. Each call concerns one shard. */
export class Remote {
  readonly keyspace: Keyspace;
  readonly codec: Codec<unknown>;
  /** Told when a shard stops answering. */
  onSilence: ((shard: number) => void) | undefined;

  readonly #connection: Connection;
  readonly #history: string;
  /** Shards that have let a call time out. Calls fail at once until a probe gets through. */
  readonly #silent = new Set<number>();
  #node = randomBytes(6).toString('base64url');
  #calls = 0;

  constructor(connection: Connection, keyspace: Keyspace, codec: Codec<unknown>, history: number) {
    this.#connection = connection;
    this.keyspace = keyspace;
    this.codec = codec;
    this.#history = String(history);
  }

  /** Throws `ERR_CACHE_UNAVAILABLE` if a call to the shard would not be sent. */
  assertAvailable(shard: number): void {
    if (!this.#connection.isReady) throw unavailable(new Error('the client is not connected'));
    if (this.#silent.has(shard)) throw unavailable(new Error('it has stopped answering'));
  }

  async read(places: readonly Place[], isUse: boolean): Promise<Snapshot> {
    return this.#snapshot(await this.#ask(scripts.READ, places, [isUse ? '1' : '0']));
  }

  /** Writes entries; with `lease`, only if that is still held. */
  async write(
    writes: readonly Outgoing[],
    rules: Rules<never, never>,
    lease = '',
  ): Promise<Snapshot> {
    const places = writes.map(({ place }) => place);
    const shared = [lease, tagsArgument(rules.tags), msArgument(rules.idleMs)];
    const each = writes.flatMap(({ args }) => args);
    const [position, wrote] = await this.#change(scripts.WRITE, places, [...shared, ...each]);
    return {
      position: String(position),
      entries: wrote === 1 ? writes.map(({ entry }) => entry) : [],
    };
  }

  async delete(places: readonly Place[]): Promise<number> {
    return (await this.#change(scripts.DELETE, places, []))[1] as number;
  }

  async increment(place: Place, by: number): Promise<Snapshot> {
    return this.#snapshot(await this.#change(scripts.INCREMENT, [place], [String(by)]));
  }

  async expire(place: Place, ttlMs: number): Promise<boolean> {
    return (await this.#change(scripts.EXPIRE, [place], [msArgument(ttlMs)]))[1] === 1;
  }

  /** Reads an entry, and takes the lease to load it if it is absent or stale and that is free. */
  async claim(
    place: Place,
    lease: Lease,
    staleMs: number,
    tags?: readonly string[],
  ): Promise<Claim> {
    const args = [lease.name, msArgument(lease.ms), msArgument(staleMs), tagsArgument(tags)];
    const reply = await this.#ask(scripts.CLAIM, [place], args);
    const name = reply.at(2) as Buffer | undefined;
    return { ...this.#snapshot(reply), granted: name && { ...lease, name: name.toString() } };
  }

  /** Makes a lease last `ms` from now. Resolves to the entry that another holder has stored. */
  async renew(place: Place, { name, ms }: Lease): Promise<Entry | undefined> {
    const reply = await this.#ask(scripts.RENEW, [place], [name, msArgument(ms)]);
    return this.#snapshot(reply).entries[0];
  }

  /** Gives up one hold on a lease. */
  async release(place: Place, { name }: Lease): Promise<void> {
    await this.#ask(scripts.RELEASE, [place], [name]);
  }

  /** Lets the next claim share the lease of `place`, whoever holds it. */
  async markOverdue(place: Place): Promise<void> {
    await this.#ask(scripts.MARK_OVERDUE, [place], []);
  }

  /** Every key of a shard. One that changes meanwhile may be missed, or met twice. */
  async *scan(shard: number): AsyncIterable<Found> {
    const skip = this.keyspace.entryPrefix(shard).length;
    let cursor = '0';
    do {
      const [, next, page] = await this.#page(scripts.SCAN, shard, cursor);
      cursor = String(next);
      for (const [name, tags, hasValue] of page as [Buffer, Buffer, number][]) {
        const place = this.keyspace.placeOf(name.toString().slice(skip));
        yield { place, tags: parseTags(tags), hasValue: hasValue === 1 };
      }
    } while (cursor !== '0');
  }

  async clear(shard: number): Promise<void> {
    let cursor = '0';
    try {
      do cursor = String((await this.#page(scripts.CLEAR, shard, cursor))[1]);
      while (cursor !== '0');
    } catch (error) {
      throw cursor === '0' ? error : outcomeUnknown(error);
    }
  }

  /** The end of a shard's stream, and a page of it from `position` on. It also probes for life. */
  async changes(shard: number, position = ''): Promise<{ head: string; changes: Change[] }> {
    const [head, page] = await this.#run(
      scripts.CHANGES,
      shard,
      [],
      [position.split(' ')[0]],
      false,
    );
    this.#silent.delete(shard);
    const changes = (page as [Buffer, Buffer[]][]).map(([id, [, call, , ids]]) => ({
      position: `${id.toString()} ${call.toString()}`,
      isOwn: call.toString().startsWith(`${this.#node}.`),
      ids: ids.toString() === '*' ? undefined : (JSON.parse(ids.toString()) as string[]),
    }));
    return { head: String(head), changes };
  }

  #page(script: string, shard: number, cursor: string): Promise<unknown[]> {
    this.assertAvailable(shard);
    const args = [cursor, this.keyspace.pattern(shard)];
    return this.#run(script, shard, [], args, script === scripts.CLEAR);
  }

  #snapshot([position, entries]: readonly unknown[]): Snapshot {
    const parse = (entry: unknown): Entry | undefined => parseEntry(entry, this.codec);
    return { position: String(position), entries: (entries as unknown[]).map(parse) };
  }

  #ask(script: string, places: readonly Place[], args: readonly Argument[]): Promise<unknown[]> {
    this.assertAvailable(places[0].shard);
    return this.#run(script, places[0].shard, places, args, false);
  }

  #change(script: string, places: readonly Place[], args: readonly Argument[]): Promise<unknown[]> {
    const lines: string[] = [];
    for (let at = 0; at < places.length; at += IDS_PER_CHANGE) {
      lines.push(JSON.stringify(places.slice(at, at + IDS_PER_CHANGE).map(({ id }) => id)));
    }
    return this.#run(script, places[0].shard, places, [lines.join('\n'), ...args], true);
  }

  async #run(
    script: string,
    shard: number,
    places: readonly Place[],
    args: readonly Argument[],
    changes: boolean,
  ): Promise<unknown[]> {
    const keys = [this.keyspace.log(shard), ...places.map((place) => this.keyspace.entry(place))];
    const call = `${this.#node}.${(this.#calls++).toString(36)}`;
    try {
      if (!this.#connection.isReady) this.assertAvailable(shard);
      return (await this.#connection.run(script, keys, [
        call,
        this.#history,
        ...args,
      ])) as unknown[];
    } catch (error) {
      if (!(error instanceof CacheError && wentUnanswered(error))) throw error;
      this.#silent.add(shard);
      this.onSilence?.(shard);
      if (!changes || error.code === 'ERR_CACHE_UNAVAILABLE') throw unavailable(error.cause);
      // The write may yet land, after later reads. Under a new name, it will count as another's.
      this.#node = randomBytes(6).toString('base64url');
      throw error;
    }
  }
}

/** The right to load one key, for a while. */
export interface Lease {
  readonly name: string;
  readonly ms: number;
}

/** The outcome of asking for a {@link Lease}. */
export interface Claim extends Snapshot {
  /** The lease that was asked for, or an overdue one that is now shared. */
  readonly granted: Lease | undefined;
}
