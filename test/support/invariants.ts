import assert from 'node:assert/strict';
import { keyBytes } from '../../src/aof/format/key-encoding.ts';
import { PARTS } from '../../src/cache/engine/store.ts';

/** Throws unless the table, the policy, the resident values and the log's places all agree. */
export function checkInvariants(cache) {
  const { entries, eviction, encoder } = cache[PARTS];
  const keys = checkTable(entries);
  checkPolicy(keys, eviction);
  checkIndexes(entries);
  if (entries.listings.isOrdered) {
    assert.deepEqual(new Set(entries.listings.inOrder().scan({}, false)), new Set(keys));
  }
  if (entries.logBytes > 0) checkLog(entries, encoder);
}

function checkTable({ table, sizes, slotLimit }) {
  const keys = [];
  const orders = new Set();
  let bytes = 0;
  let lowestFree = slotLimit;
  for (let slot = slotLimit - 1; slot >= 0; slot--) {
    if (!table.isLive(slot)) {
      assert.equal(table.residents.keyAt(slot) ?? table.residents.valueAt(slot), undefined);
      lowestFree = slot;
      continue;
    }
    const key = table.keyAt(slot);
    assert.equal(table.find(typeof key === 'object' ? Uint8Array.from(key) : key), slot);
    keys.push(key);
    orders.add(table.orderAt(slot));
    bytes += sizes.at(slot);
  }
  assert.equal(sizes.total, sizes.isMeasured ? bytes : 0);
  assert.equal(table.size, keys.length);
  assert.equal(orders.size, keys.length);
  assert.equal(table.slots.lowestFree(), lowestFree);
  return keys;
}

function checkPolicy(keys, eviction) {
  const ranking = eviction.ranking();
  if (!ranking) return;
  assert.equal(ranking.length, keys.length);
  assert.deepEqual(new Set(ranking), new Set(keys));
}

function checkIndexes(entries) {
  const { table, deadlines, listings, slotLimit } = entries;
  for (let slot = 0; slot < slotLimit; slot++) {
    if (deadlines) assert.ok(deadlines.earliest <= deadlines.times.deadline(slot));
    if (!table.isLive(slot)) {
      assert.equal(deadlines?.times.get(slot) ?? listings.tagsOf(slot), undefined);
    }
  }
  const expected = new Map();
  for (const slot of table.live()) {
    for (const hash of new Set(entries.tagsAt(slot)?.map((tag) => table.hashOf(tag)))) {
      if (!expected.has(hash)) expected.set(hash, []);
      expected.get(hash).push(slot);
    }
  }
  for (const [hash, slots] of expected)
    assert.deepEqual(
      listings.tags.slotsOf(hash).sort((a, b) => a - b),
      slots,
    );
  assert.equal(listings.tags?.tagCount ?? 0, expected.size);
  const { sortedCount = table.size, pendingCount = 0 } = listings.order ?? {};
  assert.equal(sortedCount + pendingCount, table.size);
}

function checkLog({ table, sizes, stored, residency }, encoder) {
  let residentBytes = 0;
  let storedBytes = 0;
  for (const slot of table.live()) {
    const key = table.keyAt(slot);
    const record = stored.recordAt(slot);
    const { encodedBytes, form } = record;
    const value = table.residents.valueAt(slot);
    assert.deepEqual(record.key(), key);
    assert.equal(stored.places.hasTags(slot), record.hasTags);
    if (!encoder.sizeOf) assert.equal(sizes.at(slot), keyBytes(key) + encodedBytes);
    if (value !== undefined) residentBytes += encodedBytes;
    // An opener that has not caught up may have an entry whose blob another has deleted.
    if (value !== undefined && !(form?.blob && stored.log.directory.isShared))
      assert.deepEqual(stored.valueOf(record), value);
    assert.equal(stored.blobs.bytesAt(slot), form?.blob?.fileBytes ?? 0);
    storedBytes += keyBytes(key) + encodedBytes;
  }
  assert.equal(residency.bytes, residentBytes);
  assert.equal(stored.places.bytes, storedBytes);
}
