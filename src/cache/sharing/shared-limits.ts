// The limits and the fixed lifetimes of a shared cache belong to its directory. Whoever gives one,
// in opening or in `configure`, sets it for all.

import type { Key } from '../../contract/key.ts';
import type { Change } from '../entries/change.ts';
import type { Eviction } from '../eviction/eviction.ts';
import { CacheLimits } from '../eviction/limits.ts';
import type { Defaults } from '../expiry/lifetimes.ts';
import type { Agreed, Given } from '../options/settings.ts';
import type { Metadata } from './metadata.ts';

/** The name of the metadata record. */
export const LIMITS = 'limits';

/** Keeps one opener under the directory's limits. */
export class SharedLimits<K extends Key, V> {
  declare private readonly metadata: Metadata<K, V>;
  declare private readonly eviction: Eviction<K, V>;
  declare private lifetimes: { defaults: Defaults<K, V> };
  private agreed: Agreed = {};
  /** What was given in opening, until the log has taken it. */
  private owed: Agreed = {};
  private logLacksSome = false;
  private hasOwnTtl = false;

  constructor(metadata: Metadata<K, V>, eviction: Eviction<K, V>, defaults: Defaults<K, V>) {
    this.metadata = metadata;
    this.eviction = eviction;
    this.lifetimes = { defaults };
  }

  /** From now on, keeps the defaults of `lifetimes` up to date. */
  govern(lifetimes: { defaults: Defaults<K, V> }): void {
    lifetimes.defaults = this.lifetimes.defaults;
    this.lifetimes = lifetimes;
  }

  /** Whether the log lacks some of what is agreed, as a new one does. */
  get isUnstated(): boolean {
    return this.logLacksSome;
  }

  /** Takes on `given` for this opener, and for all from the next `restate`.  */
  propose({ agreed, hasOwnTtl }: Given): void {
    this.owed = agreed;
    this.hasOwnTtl = hasOwnTtl ?? false;
    this.adopt();
  }

  /** The change that sets `given` for all, if it is news, and what takes it on here once that is made. It needs the lock. */
  agreeing({ agreed, hasOwnTtl }: Given): { change: Change<K, V> | undefined; adopt(): void } {
    const all = { ...this.agreed, ...agreed };
    const adopt = (): void => {
      this.hasOwnTtl = hasOwnTtl ?? this.hasOwnTtl;
      this.agreed = all;
      this.owed = {};
      this.logLacksSome = false;
    };
    return { change: this.isNews(all) ? this.metadata.posting(LIMITS, all) : undefined, adopt };
  }

  /** Tells the log what it lacks. It needs the lock. */
  restate(): void {
    if (this.logLacksSome) this.metadata.post(LIMITS, this.agreed);
    this.logLacksSome = false;
    // Even if the log had it all already, or it would override whatever is set later.
    this.owed = {};
  }

  /** Takes on what the log says.  Evicting is up to whoever has posted it. */
  adopt(): void {
    this.agreed = { ...this.agreed, ...this.posted, ...this.owed };
    this.logLacksSome = this.isNews(this.agreed);
    const { maxEntries, maxBytes, maxDiskBytes, ttlMs = Infinity, idleMs = Infinity } = this.agreed;
    const fixedTtl = ttlMs === Infinity ? undefined : () => ttlMs;
    const ttl = this.hasOwnTtl ? this.lifetimes.defaults.ttl : fixedTtl;
    this.lifetimes.defaults = { ttl, idleMs };
    this.eviction.resize(new CacheLimits(maxEntries, maxBytes, maxDiskBytes));
  }

  private isNews(agreed: Agreed): boolean {
    const posted = this.posted;
    return Object.entries(agreed).some(([name, value]) => posted[name as keyof Agreed] !== value);
  }

  private get posted(): Agreed {
    return this.metadata.read(LIMITS) ?? {};
  }
}
