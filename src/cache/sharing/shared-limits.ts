// The limits and the fixed lifetimes of a shared cache belong to its directory. Whoever gives one,
// in opening or in `configure`, sets it for all.

import { toPositiveMs } from '../../contract/duration.ts';
import type { Key } from '../../contract/key.ts';
import type { Eviction } from '../eviction/eviction.ts';
import type { Defaults } from '../expiry/lifetimes.ts';
import type { Step } from '../store/operation.ts';
import type { Notices } from './notices.ts';

/** The name of the notice. */
export const LIMITS = 'limits';

/** Those that somebody has given. */
export interface Agreed {
  readonly maxEntries?: number;
  readonly maxBytes?: number;
  readonly ttlMs?: number;
  readonly idleMs?: number;
}

/** What checked options give. */
export interface Given {
  readonly agreed: Agreed;
  /** A `ttl` that is a function or a range cannot be shared, and overrides that of the others. */
  readonly hasOwnTtl: boolean | undefined;
}

/** Picks out of checked `options` what all openers share. */
export function givenIn(
  options: Partial<Record<'maxEntries' | 'maxBytes' | 'ttl' | 'idle', unknown>>,
): Given {
  const { maxEntries, maxBytes, ttl, idle } = options;
  const hasOwnTtl = ttl === undefined ? undefined : typeof ttl === 'function' || Array.isArray(ttl);
  const ttlMs = hasOwnTtl === false ? toPositiveMs('ttl', ttl) : undefined;
  const idleMs = idle === undefined ? undefined : toPositiveMs('idle', idle);
  const all = Object.entries({ maxEntries, maxBytes, ttlMs, idleMs });
  return { agreed: Object.fromEntries(all.filter(([, value]) => value !== undefined)), hasOwnTtl };
}

/** Keeps one opener under the directory's limits. */
export class SharedLimits<K extends Key, V> {
  readonly #notices: Notices<K, V>;
  readonly #eviction: Eviction<K, V>;
  #lifetimes: { defaults: Defaults<K, V> };
  #agreed: Agreed = {};
  /** What was given in opening, until the log has taken it. */
  #owed: Agreed = {};
  #isUnstated = false;
  #hasOwnTtl = false;

  constructor(notices: Notices<K, V>, eviction: Eviction<K, V>, defaults: Defaults<K, V>) {
    this.#notices = notices;
    this.#eviction = eviction;
    this.#lifetimes = { defaults };
  }

  /** From now on, keeps the defaults of `lifetimes` up to date. */
  govern(lifetimes: { defaults: Defaults<K, V> }): void {
    lifetimes.defaults = this.#lifetimes.defaults;
    this.#lifetimes = lifetimes;
  }

  /** Whether the log lacks some of what is agreed, as a new one does. */
  get isUnstated(): boolean {
    return this.#isUnstated;
  }

  /** Takes on `given` for this opener, and for all from the next `restate`. Inside an operation. */
  propose({ agreed, hasOwnTtl }: Given): void {
    this.#owed = agreed;
    this.#hasOwnTtl = hasOwnTtl ?? false;
    this.adopt();
  }

  /** The steps that set `given` for all. During a turn. */
  announcing({ agreed, hasOwnTtl }: Given): Step<K, V>[] {
    const all = { ...this.#agreed, ...agreed };
    const apply = (): void => {
      this.#hasOwnTtl = hasOwnTtl ?? this.#hasOwnTtl;
      this.#agreed = all;
      this.#owed = {};
      this.#isUnstated = false;
    };
    return this.#isNews(all) ? [this.#notices.posting(LIMITS, all), { apply }] : [{ apply }];
  }

  /** Tells the log what it lacks. During a turn. */
  restate(): void {
    if (this.#isUnstated) this.#notices.take(this.announcing({ agreed: {}, hasOwnTtl: undefined }));
    // Even if the log had it all already, or it would override whatever is set later.
    this.#owed = {};
  }

  /** Takes on what the notice says. Inside an operation. Evicting is up to whoever has posted it. */
  adopt(): void {
    this.#agreed = { ...this.#agreed, ...this.#posted, ...this.#owed };
    this.#isUnstated = this.#isNews(this.#agreed);
    const {
      maxEntries = Infinity,
      maxBytes = Infinity,
      ttlMs = Infinity,
      idleMs = Infinity,
    } = this.#agreed;
    const fixedTtl = ttlMs === Infinity ? undefined : () => ttlMs;
    const ttl = this.#hasOwnTtl ? this.#lifetimes.defaults.ttl : fixedTtl;
    this.#lifetimes.defaults = { ttl, idleMs };
    this.#eviction.resize(Object.freeze({ maxEntries, maxBytes }));
  }

  #isNews(agreed: Agreed): boolean {
    const posted = this.#posted;
    return Object.entries(agreed).some(([name, value]) => posted[name as keyof Agreed] !== value);
  }

  get #posted(): Agreed {
    return this.#notices.read(LIMITS) ?? {};
  }
}
