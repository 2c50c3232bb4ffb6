// The limits and the fixed lifetimes of a shared cache belong to its directory. Whoever gives one,
// in opening or in `configure`, sets it for all.

import { toPositiveMs } from '../../contract/duration.ts';
import type { Key } from '../../contract/key.ts';
import type { Eviction } from '../eviction/eviction.ts';
import type { Defaults } from '../expiry/lifetimes.ts';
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

  /** Sets `given` for all. During a turn. */
  announce({ agreed, hasOwnTtl }: Given): void {
    const posted = this.#posted;
    const all = { ...posted, ...agreed };
    const isNews = Object.entries(all).some(
      ([name, value]) => posted[name as keyof Agreed] !== value,
    );
    if (isNews) this.#notices.post(LIMITS, all);
    this.#hasOwnTtl = hasOwnTtl ?? this.#hasOwnTtl;
    this.#agreed = all;
  }

  /** A log that has been made anew knows nothing of what was agreed. During a turn. */
  restate(): void {
    if (this.#notices.has(LIMITS)) return;
    if (Object.keys(this.#agreed).length > 0) this.#notices.post(LIMITS, this.#agreed);
  }

  /** Takes on what the notice says. Inside an operation. Evicting is up to whoever has posted it. */
  adopt(): void {
    if (this.#notices.has(LIMITS)) this.#agreed = this.#posted;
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

  get #posted(): Agreed {
    return this.#notices.read(LIMITS) ?? {};
  }
}
