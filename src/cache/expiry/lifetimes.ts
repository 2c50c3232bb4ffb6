import type { Times } from '../../aof/format/record.ts';
import { toPositiveMs } from '../../contract/duration.ts';
import { checkTtl, type Rules, type TtlRule } from '../../contract/entry-options.ts';
import type { Key } from '../../contract/key.ts';
import { finiteOrNaN, NO_TIMES, orNone } from './time-table.ts';

/** The lifetime of entries that are written without one. */
export interface Defaults<K, V> {
  readonly ttl: TtlRule<K, V> | undefined;
  readonly idleMs: number;
}

/** Stands in place of the times of an entry that would expire the moment it was stored. */
export const ALREADY_EXPIRED: Times = { ...NO_TIMES, expiresAt: -Infinity };

/** Checks the cache-wide `ttl` and `idle` among `options`; those not given stay as in `present`. */
export function checkDefaults<K extends Key, V>(
  { ttl, idle }: { readonly ttl?: unknown; readonly idle?: unknown },
  present: Defaults<K, V> = { ttl: undefined, idleMs: Infinity },
): Defaults<K, V> {
  const idleMs = idle === undefined ? present.idleMs : toPositiveMs('idle', idle);
  if (ttl === undefined) return { ttl: present.ttl, idleMs };
  return { ttl: ttl === Infinity ? undefined : checkTtl(ttl, toPositiveMs), idleMs };
}

/** Works out the times of entries as they are written. */
export class Lifetimes<K, V> {
  declare defaults: Defaults<K, V>;
  /** Whether entries record when they were stored, as timestamps and refreshing need. */
  declare recordsAge: boolean;

  declare private readonly clock: () => number;

  constructor(defaults: Defaults<K, V>, clock: () => number, timestamps: boolean) {
    this.defaults = defaults;
    this.recordsAge = timestamps;
    this.clock = clock;
  }

  /** Whether a write without options has no times, and so need not read the clock. */
  get isTimeless(): boolean {
    return this.defaults.ttl === undefined && this.defaults.idleMs === Infinity && !this.recordsAge;
  }

  /** The times of a new entry, or of an updated one that has the times `kept`. */
  timesFor(key: K, value: V, rules: Rules<K, V>, kept?: Times): Times | undefined {
    const hasOwnDeadline = rules.ttl !== undefined || rules.expiresAt !== undefined;
    const ttl = hasOwnDeadline || kept !== undefined ? rules.ttl : this.defaults.ttl;
    const ttlMs = ttl?.(value, key) ?? Infinity;
    const now = this.clock();
    const deadline = Math.min(now + ttlMs, rules.expiresAt ?? Infinity);
    if (deadline <= now) return ALREADY_EXPIRED;

    const keepsIdleness = kept !== undefined && rules.idleMs === undefined;
    const idleMs = keepsIdleness ? kept.idleMs : finiteOrNaN(rules.idleMs ?? this.defaults.idleMs);
    return orNone({
      expiresAt: kept !== undefined && !hasOwnDeadline ? kept.expiresAt : finiteOrNaN(deadline),
      idleMs,
      usedAt: keepsIdleness ? kept.usedAt : Number.isNaN(idleMs) ? NaN : now,
      createdAt: kept?.createdAt ?? (this.recordsAge ? now : NaN),
    });
  }
}
