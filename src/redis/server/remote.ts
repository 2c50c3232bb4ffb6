import type { Rules } from '../../contract/entry-options.ts';
import { Buffer } from '../../runtime/built-ins.ts';
import type { Argument } from '../clients/driver.ts';
import { CHANGE_SIZE, pageAt, pagesOf } from './bounds.ts';
import type { QueuePosition } from './call-order.ts';
import type { Call, Calls } from './calls.ts';
import {
  msArgument,
  parseEntry,
  tagsArgument,
  type Encoding,
  type Entry,
  type Outgoing,
} from './entry.ts';
import { failureOf } from './failures.ts';
import type { Place } from './keyspace.ts';
import { DELETE, EXPIRE, INCREMENT, READ, WRITE } from './scripts/entries.ts';
import { CLAIM, MARK_OVERDUE, RELEASE, RENEW } from './scripts/leases.ts';
import { onOneServer } from './one-server.ts';

/** What Redis held for the first of some places, no later than `position` in their shard's stream. */
export interface Snapshot {
  readonly position: string;
  readonly entries: readonly (Entry | undefined)[];
}

/** The outcome of a change that brings no entries. */
export interface Counted extends Snapshot {
  /** How many entries there were to change. */
  readonly count: number;
}

/** The right to load one key, for a while. */
export interface Lease {
  readonly name: string;
  readonly ms: number;
}

/** Which values call for a load. */
export interface Staleness {
  readonly ageMs: number;
  /** Also any value, or the one that was written at this time. */
  readonly outdated: 'any' | number | undefined;
}

/** The outcome of asking for a {@link Lease}. */
export interface Claim extends Snapshot {
  /** The lease that was asked for, or an overdue one that is now shared. */
  readonly granted: Lease | undefined;
  /** If another load has the lease: its name, and those of the leases that it waits for. */
  readonly blockers: readonly string[];
}

/** The entries and leases in Redis. Each call concerns one shard. */
export class Remote {
  readonly calls: Calls;
  readonly encoding: Encoding;

  constructor(calls: Calls, encoding: Encoding) {
    this.calls = calls;
    this.encoding = encoding;
  }

  /** The places from `from` on that one `read` takes, and no more than `most`. */
  readable(places: readonly Place[], from: number, most: number): Place[] {
    const { bounds, keyspace } = this.calls;
    const size = { ...bounds.read, items: Math.min(most, bounds.read.items) };
    return pageAt(places, from, size, keyspace.bytesOf);
  }

  /** Reads at least the first of `places`, and as many as fill a page. */
  async read(places: readonly Place[], isUse: boolean): Promise<Snapshot> {
    const args = [isUse ? '1' : '0', String(this.calls.bounds.page.bytes)];
    return this.#snapshot(await this.#ask(READ, places, args));
  }

  /** Writes entries; with `lease`, only if that is still held. */
  async write(
    writes: readonly Outgoing[],
    { tags, idleMs, cost }: Rules<never, never>,
    lease = '',
  ): Promise<Snapshot> {
    const { bounds, keyspace } = this.calls;
    const common = [lease, tagsArgument(tags), msArgument(idleMs), String(cost ?? '')];
    // The tags are sent once, but Redis writes them for each entry.
    const bytesOf = ({ place, args }: Outgoing): number =>
      2 * keyspace.bytesOf(place) + args[1].length + common[1].length;
    const pages = pagesOf(writes, bounds.write, bytesOf);
    return this.#inPages(pages.length, placesOf(writes), async (queued) => {
      let [position, wrote]: unknown[] = [];
      for (const page of pages) {
        const args = [...common, ...page.flatMap((write) => write.args)];
        try {
          [position, wrote] = await this.calls.send(
            this.#change(WRITE, placesOf(page), args),
            queued,
          );
        } catch (error) {
          throw failureOf(error, position !== undefined);
        }
      }
      const entries = Number(wrote) === 1 ? writes.map(({ entry }) => entry) : [];
      return { position: String(position), entries };
    });
  }

  /** Removes the entries of `places`, which must all differ. */
  async delete(places: readonly Place[]): Promise<Counted> {
    const { bounds, keyspace } = this.calls;
    const pages = pagesOf(places, bounds.page, keyspace.bytesOf);
    const result = { position: '', entries: [], count: 0 };
    await this.#inPages(pages.length, places, (queued) =>
      onOneServer(async (isSameServer) => {
        for (const page of pages) {
          const call = this.#change(DELETE, page, [pages.length > 1 ? '1' : '0']);
          const [position, count, server] = await this.calls.send(call, queued);
          result.position = String(position);
          result.count += Number(count);
          if (!isSameServer(server)) return;
        }
      }).catch((error: unknown) => {
        throw failureOf(error, result.position !== '');
      }),
    );
    return result;
  }

  async increment(place: Place, by: number): Promise<Snapshot> {
    return this.#snapshot(await this.calls.run(this.#change(INCREMENT, [place], [String(by)])));
  }

  async expire(place: Place, ttlMs: number): Promise<Counted> {
    const call = this.#change(EXPIRE, [place], [msArgument(ttlMs)]);
    const [position, count] = await this.calls.run(call);
    return { position: String(position), entries: [], count: Number(count) };
  }

  /** Reads an entry, and takes the lease to load it if it is absent or stale and that is free. */
  async claim(
    place: Place,
    { name, ms }: Lease,
    { ageMs, outdated }: Staleness,
    tags: readonly string[] | undefined,
  ): Promise<Claim> {
    const stamp = outdated === 'any' ? '*' : String(outdated ?? '');
    const args = [name, msArgument(ms), msArgument(ageMs), tagsArgument(tags), stamp];
    const reply = await this.#ask(CLAIM, [place], args);
    const names = String(reply[3]).split(' ').filter(Boolean);
    return Number(reply[2]) === 1
      ? { ...this.#snapshot(reply), granted: { name: names[0], ms }, blockers: [] }
      : { ...this.#snapshot(reply), granted: undefined, blockers: names };
  }

  /**
   * Makes a lease last `ms` from now, and says which others its loader waits for. Resolves to the
   * entry that another holder has stored.
   */
  async renew(
    place: Place,
    { name, ms }: Lease,
    awaited: readonly string[],
  ): Promise<Entry | undefined> {
    const args = [name, msArgument(ms), [name, ...awaited].join(' ')];
    return this.#snapshot(await this.#ask(RENEW, [place], args)).entries[0];
  }

  /** Gives up one hold on a lease. */
  async release(place: Place, { name }: Lease): Promise<void> {
    await this.#ask(RELEASE, [place], [name]);
  }

  /** Lets the next claim share the lease of `place`, whoever holds it. */
  async markOverdue(place: Place): Promise<void> {
    await this.#ask(MARK_OVERDUE, [place], []);
  }

  #inPages<T>(
    count: number,
    places: readonly Place[],
    work: (queued: QueuePosition) => Promise<T>,
  ): Promise<T> {
    return this.calls.inOrder(places[0].shard, this.#keys(places), (queued) => {
      if (count > 1) queued.hold();
      return work(queued);
    });
  }

  #snapshot([position, entries]: readonly unknown[]): Snapshot {
    const parse = (entry: unknown): Entry | undefined => parseEntry(entry, this.encoding.codec);
    return { position: String(position), entries: (entries as unknown[]).map(parse) };
  }

  #ask(script: string, places: readonly Place[], args: readonly Argument[]): Promise<unknown[]> {
    const [{ shard }] = places;
    return this.calls.run({ script, shard, keys: this.#keys(places), args, changes: false });
  }

  #change(script: string, places: readonly Place[], own: readonly Argument[]): Call {
    const ids = places.map(({ id }) => JSON.stringify(id));
    const lines = pagesOf(ids, CHANGE_SIZE, (id) => Buffer.byteLength(id) + 2);
    const args = [lines.map((line) => `[${line.join()}]`).join('\n'), ...own];
    return { script, shard: places[0].shard, keys: this.#keys(places), args, changes: true };
  }

  #keys(places: readonly Place[]): string[] {
    return places.map((place) => this.calls.keyspace.entry(place));
  }
}

function placesOf(writes: readonly Outgoing[]): Place[] {
  return writes.map(({ place }) => place);
}
