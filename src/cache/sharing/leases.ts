// A lease is a metadata record which says that one opener is loading a key. It is taken down with the value, with the
// loader's error, or by a removal of the key. For as long as its holder's event loop turns, it renews
// one of its leases, which vouches for all.

import type { Timers } from '../../aof/platform/system.ts';
import type { SharedDirectory } from '../../aof/sharing/shared-directory.ts';
import type { Key } from '../../contract/key.ts';
import type { Selection } from '../../contract/query.ts';
import { Buffer } from '../../runtime/built-ins.ts';
import type { Engine } from '../engine/engine.ts';
import { LeaseWatch } from './lease-watch.ts';
import type { Ending, Lease } from './lease.ts';
import type { Metadata } from './metadata.ts';

const PREFIX = 'load ';

const RENEWAL_MS = 500;

/** A run of a loader, for which a lease is held. */
export interface Tenant {
  /** Another opener has taken the lease over, and its load has ended. */
  onRelieved(): void;
}

interface Held {
  readonly key: Key;
  readonly holder: string;
  readonly runs: Set<Tenant>;
  wasTakenOver: boolean;
}

/** The name of the lease on `key`. */
export function leaseName(key: Key): string {
  const text = typeof key === 'object' ? Buffer.from(key).toString('base64') : String(key);
  return `${PREFIX}${typeof key} ${text}`;
}

/** The leases as one opener knows them. Whatever changes one needs the write lock. */
export class Leases<K extends Key, V> {
  /** Told when another opener's removal has made the result of a load useless. */
  onRevoked: ((key: K) => void) | undefined;
  declare readonly watch: LeaseWatch;

  declare private readonly engine: Engine<K, V>;
  declare private readonly directory: SharedDirectory;
  declare private readonly timers: Timers;
  declare private readonly metadata: Metadata<K, V>;
  private readonly held = new Map<string, Held>();
  /** Those that have ended without the lock under which to take them down. */
  private readonly left = new Set<string>();
  private renewedAt = 0;

  constructor(
    engine: Engine<K, V>,
    directory: SharedDirectory,
    timers: Timers,
    metadata: Metadata<K, V>,
  ) {
    this.engine = engine;
    this.directory = directory;
    this.timers = timers;
    this.metadata = metadata;
    this.watch = new LeaseWatch(engine, directory, timers);
  }

  /** Whether `renew` has anything to do. */
  get isRenewalDue(): boolean {
    return (
      this.held.size + this.left.size > 0 && this.timers.nowMs() - this.renewedAt >= RENEWAL_MS
    );
  }

  /** The lease `name`, if another opener has it. */
  foreign(name: string): Lease | undefined {
    const lease = this.read(name);
    return lease?.holder === this.directory.membership.id ? undefined : lease;
  }

  /** Whether this opener holds the lease `name` for `run`. */
  holds(name: string, run: Tenant): boolean {
    return this.held.get(name)?.runs.has(run) === true;
  }

  /** Posts a lease for `run`, in place of any other. */
  take(run: Tenant, key: K, tags: readonly string[], isBackground: boolean): void {
    const name = leaseName(key);
    const holder = this.directory.membership.id;
    const isAwaited = this.read(name)?.isAwaited ?? false;
    const lease: Lease = {
      holder,
      key,
      tags,
      since: Date.now(),
      isBackground,
      isOverdue: false,
      isAwaited,
      awaits: [],
    };
    this.metadata.post(name, lease);
    const runs = (this.held.get(name)?.runs ?? new Set()).add(run);
    this.held.set(name, { key, holder, runs, wasTakenOver: false });
    this.left.delete(name);
    this.watch.wake(name);
  }

  /** `run` has ended. Without the lock, taking the lease down is left to `renew`. */
  release(name: string, run: Tenant, ending?: () => Ending | undefined): void {
    const held = this.held.get(name);
    if (held?.runs.delete(run) !== true || held.runs.size > 0) return;
    this.held.delete(name);
    this.left.add(name);
    if (!this.engine.isLocked) return;
    const lease = this.read(name);
    const last = lease?.holder === held.holder && lease.isAwaited ? ending?.() : undefined;
    if (lease?.holder === held.holder) this.metadata.post(name, ...(last ? [last] : []), undefined);
    this.left.delete(name);
  }

  /** Shows that this opener's loads go on. */
  renew(): void {
    this.renewedAt = this.timers.nowMs();
    for (const name of this.left) {
      if (this.read(name) && !this.foreign(name)) this.metadata.post(name, undefined);
      this.left.delete(name);
    }
    for (const [name, { holder }] of this.held) {
      const lease = this.read(name);
      if (lease?.holder === holder) return this.metadata.post(name, lease);
    }
  }

  /** Changes the lease `name`, whoever has it. */
  amend(name: string, change: (lease: Lease) => Partial<Lease>): void {
    const lease = this.read(name);
    if (lease !== undefined) this.metadata.post(name, { ...lease, ...change(lease) });
  }

  /** Has the next caller of `key`, in any opener, start another load. It needs no lock. */
  markOverdue(key: K): void {
    const name = leaseName(key);
    const lease = this.read(name);
    if (lease === undefined || lease.isOverdue) return;
    const mark = (): void =>
      this.amend(name, ({ since }) => ({ isOverdue: since === lease.since }));
    this.engine.soon(mark, () => undefined);
  }

  /** The entry of `key` has been written or removed. It needs no lock. */
  wakeWaiters(key: K): void {
    if (!this.watch.isIdle) this.watch.wake(leaseName(key));
  }

  /** Lets a removal of `keys` win over their loads, and has those who wait for them load anew. */
  revoke(keys: readonly K[]): void {
    if (this.engine.state.notes.size === 0) return;
    for (const name of keys.map(leaseName)) if (this.metadata.has(name)) this.revokeOne(name);
  }

  /** Like `revoke`, for the keys that a `deleteWhere` would have matched. */
  revokeWhere({ accepts, tag, limit }: Selection<K>): void {
    for (const name of limit === 0 ? [] : this.metadata.names) {
      const lease = name.startsWith(PREFIX) ? this.read(name) : undefined;
      const hasTag = tag === undefined || lease?.tags.includes(tag) === true;
      if (lease && hasTag && accepts(lease.key as K)) this.revokeOne(name);
    }
  }

  /** Another opener has posted or taken down the record `name`. */
  onChange(name: string): void {
    const held = this.held.get(name);
    if (held === undefined && this.watch.isIdle) return;
    const record = this.metadata.read(name) as Lease | Ending | undefined;
    this.watch.onChange(name, record);
    if (held === undefined) return;
    if (record !== undefined)
      held.wasTakenOver ||= 'holder' in record && record.holder !== held.holder;
    else {
      this.onRevoked?.(held.key as K);
      if (held.wasTakenOver) for (const run of held.runs) run.onRelieved();
      this.held.delete(name);
    }
  }

  /** Whether the load `name` waits, through any others, for one of `targets`. */
  leadsTo(name: string, targets: readonly string[]): boolean {
    const reached = new Set(targets.length > 0 ? [name] : []);
    for (const each of reached) for (const next of this.read(each)?.awaits ?? []) reached.add(next);
    return targets.some((target) => reached.has(target));
  }

  private revokeOne(name: string): void {
    this.metadata.post(name, undefined);
    this.held.delete(name);
    this.watch.wake(name);
  }

  private read(name: string): Lease | undefined {
    return this.metadata.read(name) as Lease | undefined;
  }
}
