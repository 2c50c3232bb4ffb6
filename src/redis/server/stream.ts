// Reading a shard's stream of changes.
//
// Every read starts at the last change already applied. If that one is gone, the history was trimmed,
// or Redis has lost data, and nothing local can be trusted.

import { closed } from '../../contract/errors.ts';
import { steadyNow } from '../../runtime/steady-time.ts';
import type { Calls } from './calls.ts';
import type { Place } from './keyspace.ts';
import { CHANGES } from './scripts/walks.ts';

/** The longest entry that is asked for: more than any one key takes. */
const LONGEST_ENTRY_BYTES = 2 * 1024 * 1024;

/** How far pages shrink for a network that cannot bring a whole one in time. */
const LEAST_SHARE = 1 / 64;

/** One entry of a stream. */
export interface Change {
  /** The stream's id and the call's name, which no other history of the stream could repeat. */
  readonly position: string;
  readonly isOwn: boolean;
  /** The keys that changed; `undefined` if any key of any shard may have. */
  readonly places: readonly Place[] | undefined;
}

/** The answer to one read. */
export interface Page {
  readonly from: string | undefined;
  /** What follows `from`; `undefined` if that is not in the stream. */
  readonly changes: readonly Change[] | undefined;
  /** The position of the stream's last entry. */
  readonly head: string;
  /** Differs after a restart, a failover or a move of the slot. */
  readonly server: string;
}

/** Told what Redis's clock said at some moment in the last `withinMs`. */
export type TimeListener = (redisMs: number, withinMs: number) => void;

/** The stream of one shard. */
export class Stream {
  readonly shard: number;
  readonly #calls: Calls;
  readonly #onTime: TimeListener;
  /** The share of a whole page that is asked for. */
  #share = 1;
  #isStopped = false;

  constructor(calls: Calls, shard: number, onTime: TimeListener) {
    this.#calls = calls;
    this.shard = shard;
    this.#onTime = onTime;
  }

  /**
   * Yields pages from `position()` on, until that has passed all that was written before this call.
   * It does not chase later writes, which may come faster than it can read them.
   */
  async *pages(position: () => string | undefined): AsyncIterable<Page> {
    // So a page that came too late is never asked for again while it is still on its way.
    const revival = this.#calls.revive([this.shard]);
    if (revival !== undefined) await revival;
    let goal: string | undefined;
    for (let from = position(); ;) {
      const page = await this.#read(from);
      yield page;
      goal ??= page.head;
      from = position();
      const end = page.changes?.at(-1)?.position;
      if (from === page.head || (end !== undefined && from === end && !isAfter(goal, end))) return;
    }
  }

  /** Makes `pages` throw in place of any later page. */
  stop(): void {
    this.#isStopped = true;
  }

  async #read(from: string | undefined): Promise<Page> {
    const calls = this.#calls;
    const { shard } = this;
    const sizes = [calls.bounds.page.bytes, LONGEST_ENTRY_BYTES].map((n) => n * this.#share);
    const args = [from ?? '', ...sizes.map(String)];
    const sentAt = steadyNow();
    let reply: unknown[];
    try {
      reply = await calls.send({ script: CHANGES, shard, keys: [], args, changes: false });
    } catch (error) {
      if (calls.isSilent(shard)) this.#share = Math.max(this.#share / 4, LEAST_SHARE);
      throw error;
    }
    if (this.#isStopped) throw closed();
    const tookMs = steadyNow() - sentAt;
    if (tookMs < calls.timeoutMs / 4) this.#share = Math.min(2 * this.#share, 1);
    const [head, server, time, entries] = reply as [Buffer, Buffer, unknown, Buffer[][]?];
    this.#onTime(Number(time), tookMs);
    const changes = entries?.map((entry) => this.#parse(entry.map(String)));
    return { from, changes, head: String(head), server: String(server) };
  }

  #parse([id, name, ids]: string[]): Change {
    const { keyspace } = this.#calls;
    const listed = ids === '*' ? undefined : (JSON.parse(ids) as string[]);
    return {
      position: `${id} ${name}`,
      isOwn: this.#calls.isOwn(name),
      places: listed?.map((each) => keyspace.placeOf(each)),
    };
  }
}

/** The keys that `changes` are about; `undefined` if any key may be among them. */
export function placesIn(changes: readonly Change[]): Place[] | undefined {
  if (changes.some(({ places }) => places === undefined)) return undefined;
  return changes.flatMap(({ places }) => places ?? []);
}

/** Compares the stream ids, `milliseconds-sequence`, that positions start with. */
export function isAfter(position: string, other = '0-0'): boolean {
  const [[a, b], [c, d]] = [position, other].map((each) => each.split(/[- ]/, 2).map(Number));
  return a > c || (a === c && b > d);
}
