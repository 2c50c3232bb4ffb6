// The way of a checked and encoded entry into the store: make room, append, apply, notify.

import { copyKey, type Key } from '../contract/key.ts';
import type { Write } from './writing/encoder.ts';
import { ABSENT } from './entries/entry-table.ts';
import type { Store } from './store/store.ts';

/** Stores one entry, or throws and stores nothing. */
export function put<K extends Key, V>(store: Store<K, V>, write: Write<K, V>): void {
  const { eviction } = store;
  eviction.assertCanHold('The entry', 1, write.size);
  try {
    if (store.expiry !== undefined) dropExpired(store, [write], write.size);
    store.assertAppendable();
    const present = makeRoom(store, write);
    const replaced = store.removalEvent(present, 'replaced');
    eviction.admit(write, present);
    try {
      store.log?.put(write);
    } catch (error) {
      eviction.revoke(write);
      throw error;
    }
    apply(store, write, replaced);
  } finally {
    store.settle();
  }
}

/** Stores all of `writes` and removes all of `expired`, or throws and does neither. */
export function putAll<K extends Key, V>(
  store: Store<K, V>,
  writes: readonly Write<K, V>[],
  expired: readonly K[],
): void {
  const { eviction, table } = store;
  const bytes = writes.reduce((sum, { size }) => sum + size, 0);
  eviction.assertCanHold('The batch', writes.length, bytes);
  try {
    dropExpired(store, writes, bytes);
    store.assertAppendable();
    makeRoomForAll(store, writes);
    const present = writes.map(({ key }) => table.find(key));
    const replaced = present.map((slot) => store.removalEvent(slot, 'replaced'));
    const doomed = expired.map((key) => table.find(key)).filter((slot) => slot !== ABSENT);
    let admitted = 0;
    try {
      for (; admitted < writes.length; admitted++)
        eviction.admit(writes[admitted], present[admitted]);
      store.log?.putAll(writes, doomed);
    } catch (error) {
      while (admitted-- > 0) eviction.revoke(writes[admitted]);
      throw error;
    }
    writes.forEach((write, i) => apply(store, write, replaced[i]));
    store.removeAll(doomed, 'expired');
  } finally {
    store.settle();
  }
}

/** An expired entry is not there to be replaced, and goes before any live one is evicted. */
function dropExpired<K extends Key, V>(
  { expiry, eviction, table }: Store<K, V>,
  writes: readonly Write<K, V>[],
  bytes: number,
): void {
  if (expiry === undefined) return;
  for (const { key } of writes) {
    const slot = table.find(key);
    if (slot !== ABSENT && expiry.isDue(slot)) expiry.expire(slot);
  }
  const lacksRoom = (): boolean => eviction.lacksRoom(writes.length, bytes);
  if (lacksRoom()) expiry.purge(lacksRoom);
}

/** Evicts until the entry fits. Returns the slot that it will overwrite, or `ABSENT`. */
function makeRoom<K extends Key, V>(store: Store<K, V>, { key, size }: Write<K, V>): number {
  const { eviction, table } = store;
  let present = table.find(key);
  while (
    present === ABSENT
      ? eviction.lacksRoom(1, size)
      : eviction.lacksRoom(0, size - table.sizeAt(present))
  ) {
    const victim = eviction.requireVictim();
    if (victim === present) present = ABSENT;
    store.remove(victim, 'evicted');
  }
  return present;
}

/** All room is made first, so that no entry of the batch is evicted for another. */
function makeRoomForAll<K extends Key, V>(
  store: Store<K, V>,
  writes: readonly Write<K, V>[],
): void {
  const { eviction, table } = store;
  const overwritten = new Set<number>();
  let bytes = 0;
  for (const { key, size } of writes) {
    const present = table.find(key);
    if (present !== ABSENT) overwritten.add(present);
    bytes += present === ABSENT ? size : size - table.sizeAt(present);
  }
  while (eviction.lacksRoom(writes.length - overwritten.size, bytes)) {
    const victim = eviction.requireVictim();
    if (overwritten.delete(victim)) bytes += table.sizeAt(victim);
    store.remove(victim, 'evicted');
  }
}

function apply<K extends Key, V>(
  store: Store<K, V>,
  write: Write<K, V>,
  replaced: (() => void) | undefined,
): void {
  const { slot, key, value, isNew } = write;
  const { disk, events } = store;
  store.remember(slot, key, isNew, write.size, write);
  if (disk === undefined) store.table.values[slot] = value;
  else disk.keep(slot, value, write.encoded.length);
  if (!events.watchesEntries) return;
  events.queueTask(replaced);
  events.queue('set', { key: copyKey(key), value, replaced: !isNew });
}
