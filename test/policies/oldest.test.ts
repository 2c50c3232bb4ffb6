import { expect, test } from 'vitest';
import { ageOf } from '../../src/policies/adaptive/history.ts';
import { Oldest } from '../../src/policies/adaptive/oldest.ts';
import { Rows, SETTLED, STAMP } from '../../src/policies/adaptive/rows.ts';
import { Random } from '../simulator/random.ts';

test.each([
  [1, 0],
  [17, 0],
  [256, 2 ** 31 - 900],
  [257, -900],
  [4500, 0],
])('of %i slots, from the clock %i on, it names the very oldest or none', (slots, clock) => {
  const [rows, random] = [new Rows(), new Random(slots)];
  const oldest = new Oldest(rows);
  const use = (slot) => rows[rows.has(slot) ? 'put' : 'add'](slot, rows.tick(), SETTLED, 1, 0);
  const ageAt = (slot) => (rows.has(slot) ? ageOf(rows.get(slot, STAMP), rows.clock) : -1);
  rows.clock = clock;
  // Half at first, so that the tree has to grow.
  for (let slot = 0; slot < slots / 2; slot++) use(slot);
  let declined = 0;
  for (let step = 0; step < 500; step++) {
    const gone = random.below(slots);
    if (rows.has(gone)) rows.remove(gone);
    for (let left = 3; left > 0; left--) use(random.below(slots));
    const victim = oldest.take();
    if (victim < 0) declined++;
    else {
      let greatest = 0;
      for (let slot = 0; slot < slots; slot++) greatest = Math.max(greatest, ageAt(slot));
      expect(ageAt(victim)).toBe(greatest);
      use(victim);
    }
  }
  // Each search gets to know 16 blocks of 16 slots.
  expect(declined).toBeLessThanOrEqual(1 + slots / 200);
});
