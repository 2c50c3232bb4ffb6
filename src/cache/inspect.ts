import type { Key } from '../contract/key.ts';
import { ABSENT } from './entries/entry-table.ts';
import { NO_TIMES } from './expiry/time-table.ts';
import type { Store } from './store/store.ts';

/** All that a cache knows of one entry. Times are epoch milliseconds. */
export interface EntryInfo<V = unknown> {
  value: V;
  /** What the entry counts, or would count, towards `maxBytes`. */
  bytes: number;
  /** When it expires, by age or by idleness; `undefined` if it never does. */
  expiresAt: number | undefined;
  /** Whether that time has passed, and the entry has only not been dropped yet. */
  expired: boolean;
  tags: string[];
  /** When it was set. Needs `timestamps: true`. */
  createdAt: number | undefined;
  /** When it was last read, or else set. Needs `timestamps: true`. */
  accessedAt: number | undefined;
}

/** Describes the entry of `key`, without using or expiring it. */
export function inspect<K extends Key, V>(store: Store<K, V>, key: K): EntryInfo<V> | undefined {
  const { table, expiry } = store;
  store.assertOpen();
  const slot = table.find(key);
  const value = slot === ABSENT ? undefined : store.valueAt(slot);
  if (value === undefined) return undefined;

  const { times, tags = [] } = store.detailsAt(slot);
  const { createdAt, usedAt } = store.settings.timestamps && times ? times : NO_TIMES;
  return {
    value,
    bytes: table.isMeasured ? table.sizeAt(slot) : store.encoder.measure(key, value),
    expiresAt: finite(expiry?.times.deadline(slot)),
    expired: expiry?.isDue(slot) ?? false,
    tags: [...tags],
    createdAt: finite(createdAt),
    // A reprieve from `beforeExpire` moves the time of use ahead.
    accessedAt: finite(Math.min(usedAt, store.clock())) ?? finite(createdAt),
  };
}

function finite(time: number | undefined): number | undefined {
  return Number.isFinite(time) ? time : undefined;
}
