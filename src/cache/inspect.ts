import type { Key } from '../contract/key.ts';
import type { Store } from './engine/store.ts';
import { Body, withLazyValue } from './entries/body.ts';
import { ABSENT } from './entries/hash-table.ts';
import { NO_TIMES } from './expiry/time-table.ts';

/** All that a cache knows of one entry. Times are epoch milliseconds. */
export interface EntryInfo<V = unknown> {
  /** That of a stream is read only when it is asked for. */
  value: V;
  /** What the entry counts, or would count, towards `maxBytes`. */
  bytes: number;
  /** When it expires, by age or by idleness; `undefined` if it never does. */
  expiresAt: number | undefined;
  /** Whether that time has passed, and the entry has only not been dropped yet. */
  expired: boolean;
  tags: string[];
  /** Whether it was written with `pin: true`, and so is never evicted. */
  pinned: boolean;
  /** When it was set. Needs `timestamps: true`. */
  createdAt: number | undefined;
  /** When it was last read, or else set. Needs `timestamps: true`. */
  accessedAt: number | undefined;
}

/** Describes the entry of `key`, without using or expiring it. */
export function inspect<K extends Key, V>(store: Store<K, V>, key: K): EntryInfo<V> | undefined {
  store.assertOpen();
  return store.engine.retrying(() => describe(store, key));
}

function describe<K extends Key, V>(store: Store<K, V>, key: K): EntryInfo<V> | undefined {
  const { entries, settings } = store;
  const slot = entries.slotOf(key);
  if (slot === ABSENT) return undefined;
  const [times, tags = []] = [entries.timesAt(slot), store.reader.tagsAt(slot)];
  const { createdAt, usedAt } = settings.timestamps && times ? times : NO_TIMES;
  const size = entries.sizes.isMeasured ? entries.sizes.at(slot) : undefined;
  const expiresAt = finite(entries.deadlineAt(slot));
  const [expired, pinned] = [store.isDue(slot), entries.pins.has(slot)];
  const { stored } = entries;
  // Last, since a codec may change the cache.
  const value = stored?.formAt(slot)?.isStream
    ? store.reader.open(slot, false, (body) => body)
    : store.reader.valueAt(slot);
  if (value === undefined) return undefined;
  const info = {
    value: value as V,
    bytes: size ?? store.encoder.measure(key, value as V),
    expiresAt,
    expired,
    tags: [...tags],
    pinned,
    createdAt: finite(createdAt),
    // A reprieve from `beforeExpire` moves the time of use ahead.
    accessedAt: finite(Math.min(usedAt, settings.clock())) ?? finite(createdAt),
  };
  return value instanceof Body ? withLazyValue(info, () => stored?.valueOfBody(value) as V) : info;
}

function finite(time: number): number | undefined {
  return Number.isFinite(time) ? time : undefined;
}
