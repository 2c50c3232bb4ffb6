// A lease is the notice that one opener is loading a key. It is renewed for as long as its holder's
// event loop turns, and taken down with the value, with the loader's error, or by a removal of the key.

import type { SharedLog } from '../../aof/sharing/shared-log.ts';
import type { Key } from '../../contract/key.ts';
import type { Selection } from '../../contract/query.ts';
import type { Notices } from './notices.ts';

const PREFIX = 'load ';

const RENEWAL_MS = 500;

/** The contents of the notice. */
export interface Lease {
  readonly holder: string;
  readonly key: Key;
  readonly tags: readonly string[];
  readonly since: number;
  readonly renewals: number;
  /** The names of the leases for which its loader waits. */
  readonly awaits: readonly string[];
}

/** Posted just before a lease is taken down, if its loader threw, or else gave `undefined`. */
export interface Ending {
  readonly error: { name: string; message: string; code: string | undefined } | null;
}

/** Is told how a lease has ended. */
export interface Watcher {
  ending?: Ending;
}

interface Held {
  lease: Lease;
  /** Those of this opener's loaders that it stands for. */
  readonly runs: Set<object>;
}

/** The name of the lease on `key`. */
export function leaseName(key: Key): string {
  const text = typeof key === 'object' ? Buffer.from(key).toString('base64') : String(key);
  return `${PREFIX}${typeof key} ${text}`;
}

/** The leases as one opener knows them. Whatever changes one is for use during a turn. */
export class Leases<K extends Key, V> {
  /** Told when another opener's removal has made the result of a load useless. */
  onRevoked: ((key: K) => void) | undefined;

  readonly #log: SharedLog;
  readonly #notices: Notices<K, V>;
  readonly #held = new Map<string, Held>();
  readonly #watchers = new Map<string, Set<Watcher>>();
  #renewedAt = 0;

  constructor(log: SharedLog, notices: Notices<K, V>) {
    this.#log = log;
    this.#notices = notices;
  }

  /** Whether `renew` has anything to do. */
  get isRenewalDue(): boolean {
    return this.#held.size > 0 && this.#log.timers.nowMs() - this.#renewedAt >= RENEWAL_MS;
  }

  /** The lease `name`, if another opener has it. */
  foreign(name: string): Lease | undefined {
    const lease = this.#read(name);
    return lease?.holder === this.#log.directory.seat.id ? undefined : lease;
  }

  /** Whether this opener holds the lease `name` for `run`. */
  holds(name: string, run: object): boolean {
    return this.#held.get(name)?.runs.has(run) === true;
  }

  /** Posts a lease for `run`, in place of any other. */
  take(run: object, key: K, tags: readonly string[]): void {
    const name = leaseName(key);
    const holder = this.#log.directory.seat.id;
    const lease = { holder, key, tags, since: Date.now(), renewals: 0, awaits: [] };
    this.#notices.post(name, lease);
    this.#held.set(name, { lease, runs: (this.#held.get(name)?.runs ?? new Set()).add(run) });
  }

  /** `run` has ended. Outside a turn the lease is only no longer renewed. */
  release(name: string, run: object, ending?: Ending): void {
    const held = this.#held.get(name);
    if (held?.runs.delete(run) !== true || held.runs.size > 0) return;
    this.#held.delete(name);
    if (!this.#log.turns.isHeld || !this.#isPosted(name, held)) return;
    this.#notices.post(name, ...(ending ? [ending] : []), undefined);
  }

  /** Shows that this opener's loads go on. */
  renew(): void {
    this.#renewedAt = this.#log.timers.nowMs();
    for (const name of this.#held.keys())
      this.amend(name, ({ renewals }) => ({ renewals: renewals + 1 }));
  }

  /** Changes a lease, if it is still this opener's. */
  amend(name: string, change: (lease: Lease) => Partial<Lease>): void {
    const held = this.#held.get(name);
    if (held === undefined || !this.#isPosted(name, held)) return;
    this.#notices.post(name, (held.lease = { ...held.lease, ...change(held.lease) }));
  }

  /** Lets a removal of `keys` win over other openers' loads. */
  revoke(keys: readonly K[]): void {
    if (this.#log.notes.size === 0) return;
    for (const name of keys.map(leaseName))
      if (this.foreign(name)) this.#notices.post(name, undefined);
  }

  /** Like `revoke`, for the keys that a `deleteWhere` would have matched. */
  revokeWhere({ accepts, tag, limit }: Selection<K>): void {
    for (const name of limit === 0 ? [] : this.#notices.names) {
      const lease = name.startsWith(PREFIX) ? this.foreign(name) : undefined;
      const hasTag = tag === undefined || lease?.tags.includes(tag) === true;
      if (lease && hasTag && accepts(lease.key as K)) this.#notices.post(name, undefined);
    }
  }

  /** Has `watcher` told of the lease `name`, until the function that it returns is called. */
  watch(name: string, watcher: Watcher): () => void {
    const watchers = this.#watchers.get(name) ?? new Set();
    this.#watchers.set(name, watchers.add(watcher));
    return () => {
      if (watchers.delete(watcher) && watchers.size === 0) this.#watchers.delete(name);
    };
  }

  /** Another opener has posted or taken down the notice `name`. */
  onNotice(name: string): void {
    const [held, watchers] = [this.#held.get(name), this.#watchers.get(name)];
    const notice = (held ?? watchers) && (this.#notices.read(name) as Lease | Ending | undefined);
    if (held && notice === undefined) this.onRevoked?.(held.lease.key as K);
    if (notice && 'error' in notice)
      for (const watcher of watchers ?? []) watcher.ending ??= notice;
  }

  /** Whether the load `name` waits, through any others, for one of `targets`. */
  leadsTo(name: string, targets: readonly string[]): boolean {
    const reached = new Set(targets.length > 0 ? [name] : []);
    for (const each of reached)
      for (const next of this.#read(each)?.awaits ?? []) reached.add(next);
    return targets.some((target) => reached.has(target));
  }

  #isPosted(name: string, { lease }: Held): boolean {
    return this.#read(name)?.holder === lease.holder;
  }

  #read(name: string): Lease | undefined {
    return this.#notices.read(name) as Lease | undefined;
  }
}
