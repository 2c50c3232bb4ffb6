// Changing the limits of a cache that is in use.

import { CacheError } from '../../contract/errors.ts';
import type { Key } from '../../contract/key.ts';
import type { Limits } from '../../policies/policy.ts';
import { FloatColumn } from '../../slots/column.ts';
import { ABSENT } from '../entries/entry-table.ts';
import { estimateEntry } from '../writing/estimate.ts';
import type { Operation, Step } from './operation.ts';
import type { Parts } from './parts.ts';
import type { Room } from './room.ts';
import { hinting } from './steps.ts';

/** New limits, and the steps that go with them. */
export interface Resizing<K extends Key, V> {
  readonly limits: Limits;
  readonly alongside: readonly Step<K, V>[];
}

/**
 * Does all that `plan` gives, or throws and does none of it, though it may have evicted. `plan` is
 * asked again once no more user code can run, which may have changed what it starts from.
 */
export function resize<K extends Key, V>(
  { parts, operation, room }: { parts: Parts<K, V>; operation: Operation<K, V>; room: Room<K, V> },
  plan: () => Resizing<K, V>,
  onResized: () => void,
): void {
  const { entries, eviction, events } = parts;
  const differ = ({ maxEntries, maxBytes }: Limits): boolean =>
    maxEntries !== eviction.limits.maxEntries || maxBytes !== eviction.limits.maxBytes;
  operation.assertOutside();
  const wanted = plan().limits;
  if (wanted.maxBytes !== Infinity && !entries.sizes.isMeasured) measureAll(parts, operation);
  operation.run(() => {
    if (differ(wanted)) room.purge();
    const { limits, alongside } = plan();
    if (differ(limits)) {
      // The hits so far belong under the old limits.
      operation.take(hinting(() => undefined));
      eviction.propose(limits);
      if (!room.evictDownTo(limits)) throw cannotShrink();
    }
    const apply = (): void => {
      if (differ(limits)) events.queueTask(onResized);
      eviction.adopt(limits);
    };
    for (const step of [{ stores: true, apply }, ...alongside]) operation.add(step);
  });
}

function cannotShrink(): CacheError {
  const message = 'The cache holds more than the new limits allow, and its policy evicts nothing.';
  return new CacheError('ERR_CACHE_FULL', message);
}

/** Sizes every entry. A memory-only cache measures nothing until it first has a limit in bytes. */
function measureAll<K extends Key, V>(parts: Parts<K, V>, operation: Operation<K, V>): void {
  const { eviction, encoder, entries } = parts;
  const { residents } = entries.table;
  const measured: { key: K; value: V; size: number }[] = [];
  for (const slot of [...entries.table.live()]) {
    const [key, value] = [residents.keyAt(slot), residents.valueAt(slot)];
    if (key !== undefined && value !== undefined)
      measured[slot] = { key, value, size: encoder.measure(key, value) };
  }
  operation.run(() => {
    const sizes = new FloatColumn();
    let total = 0;
    for (const slot of entries.table.live()) {
      const [key, value, known] = [
        residents.keyAt(slot) as K,
        residents.valueAt(slot),
        measured.at(slot),
      ];
      // A getter may have stored this while another was measured.
      const isKnown = known?.key === key && Object.is(known.value, value);
      sizes.set(slot, isKnown ? known.size : estimateEntry(key, value));
      total += sizes.get(slot);
    }
    // Coldest first, since a policy may take each new size for a write.
    const keys = eviction.ranking()?.reverse() ?? [...entries.listings.byInsertion()];
    entries.sizes.adopt(sizes, total);
    for (const slot of keys.map((key) => entries.slotOf(key)))
      if (slot !== ABSENT) eviction.readmit(slot, false);
  });
}
