import assert from 'node:assert/strict';
import { keyBytes } from '../../src/aof/format/key-encoding.ts';
import { PARTS } from '../../src/cache/store/store.ts';

/** Throws unless the table, the policy, the resident values and the log's index all agree. */
export function checkInvariants(cache) {
  const { entries, eviction, encoder } = cache[PARTS];
  const { table, disk, deadlines, tags } = entries;
  checkTable(table);
  checkPolicy(table, eviction);
  checkIndexes(table, deadlines, tags);
  if (entries.isOrdered) {
    assert.deepEqual(new Set(entries.inOrder().scan({}, false)), new Set(table.slots.keys()));
  }
  if (entries.logBytes > 0) checkDisk(table, disk, encoder);
}

function checkTable(table) {
  let bytes = 0;
  for (const [key, slot] of table.slots) {
    assert.equal(table.keys[slot], key);
    assert.equal(table.find(typeof key === 'object' ? Uint8Array.from(key) : key), slot);
    bytes += table.sizeAt(slot);
  }
  assert.equal(table.bytes, table.isMeasured ? bytes : 0);
  assert.equal(table.keys.filter((key) => key !== undefined).length, table.slots.size);
  table.values.forEach((value, slot) => assert.ok(value === undefined || table.isLive(slot)));
}

function checkPolicy(table, eviction) {
  const ranking = eviction.ranking();
  if (!ranking) return;
  assert.equal(ranking.length, table.slots.size);
  assert.deepEqual(new Set(ranking), new Set(table.slots.keys()));
}

function checkIndexes(table, deadlines, tags) {
  for (let slot = 0; slot < table.keys.length; slot++) {
    if (deadlines) assert.ok(deadlines.earliest <= deadlines.times.deadline(slot));
    if (!table.isLive(slot))
      assert.equal(deadlines?.times.get(slot) ?? tags?.tagsOf(slot), undefined);
    for (const tag of tags?.tagsOf(slot) ?? []) assert.ok([...tags.slotsOf(tag)].includes(slot));
  }
}

function checkDisk(table, disk, encoder) {
  const { file } = disk;
  let liveBytes = 0;
  let residentBytes = 0;
  for (const [key, slot] of table.slots) {
    const encoded = file.readValue(file.index.place(slot));
    if (!encoder.sizeOf) assert.equal(table.sizeAt(slot), keyBytes(key) + encoded.length);
    if (table.values[slot] !== undefined) {
      residentBytes += encoded.length;
      assert.deepEqual(disk.decode(encoded), table.values[slot]);
    }
    liveBytes += file.index.place(slot).length;
  }
  assert.equal(disk.residentBytes, residentBytes);
  assert.equal(file.index.liveBytes, liveBytes);
}
