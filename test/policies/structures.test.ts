import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Structures } from '../../src/policies/defined/structures.ts';
import { slotsOf } from '../support/policies.ts';

const SLOTS = 12;
const NAMES = ['a', 'b', '__proto__'];
const [slot, name] = [fc.nat(SLOTS - 1), fc.constantFrom(...NAMES)];
const number = fc.constantFrom(-Infinity, -1, 0, 0.5, 1, 2, 3, Infinity);
const step = (kind, ...args) => fc.tuple(fc.constant(kind), slot, ...args);
const steps = fc.array(
  fc.oneof(
    ...['moveToBack', 'moveToFront', 'unlist', 'unheap'].map((kind) => step(kind, name)),
    ...['rank', 'rank', 'note'].map((kind) => step(kind, name, number)),
    step('forget'),
    step('move', slot),
  ),
  { maxLength: 150, size: 'max' },
);

test('lists, heaps and columns behave as arrays, however slots are shared, moved and forgotten', () => {
  const property = fc.property(steps, (script) => {
    const real = new Structures();
    const arrays = () => new Map(NAMES.map((each) => [each, []]));
    // Pairs of a slot and its number.
    const [lists, heaps, columns] = [arrays(), arrays(), arrays()];
    const all = [lists, heaps, columns].flatMap((each) => [...each.values()]);
    const take = (pairs, at) => {
      const index = pairs.findIndex(([each]) => each === at);
      if (index >= 0) pairs.splice(index, 1);
      return pairs;
    };
    const forget = (at) => (real.forget(at), all.forEach((pairs) => take(pairs, at)));
    const actions = {
      moveToBack: (at, of) => (real.list(of).moveToBack(at), take(lists.get(of), at).push([at])),
      moveToFront: (at, of) => (
        real.list(of).moveToFront(at),
        take(lists.get(of), at).unshift([at])
      ),
      unlist: (at, of) => (real.list(of).remove(at), take(lists.get(of), at)),
      rank: (at, of, by) => (real.heap(of).set(at, by), take(heaps.get(of), at).push([at, by])),
      unheap: (at, of) => (real.heap(of).remove(at), take(heaps.get(of), at)),
      note: (at, of, by) => (real.column(of).set(at, by), take(columns.get(of), at).push([at, by])),
      forget,
      move(from, to) {
        if (from === to) return;
        forget(to);
        real.move(from, to);
        for (const pair of all.flat()) if (pair[0] === from) pair[0] = to;
      },
    };
    for (const [kind, at, ...args] of script) {
      real.nodes.known.set(at, true);
      actions[kind](at, ...args);
    }
    for (const each of NAMES) {
      const [list, heap] = [real.list(each), real.heap(each)];
      const order = lists.get(each).map(([at]) => at);
      const sorted = heaps.get(each).toSorted((a, b) => (a[1] === b[1] ? 0 : a[1] - b[1]));
      expect([slotsOf(list), list.size, list.last()]).toEqual([order, order.length, order.at(-1)]);
      expect(order.map((at) => list.previous(at))).toEqual(order.map((_, i) => order[i - 1]));
      expect(heap.sorted().map((at) => [at, heap.get(at)])).toEqual(sorted);
      for (let at = 0; at < SLOTS; at++)
        expect(real.column(each).get(at)).toBe(new Map(columns.get(each)).get(at) ?? 0);
      for (const [at] of sorted) {
        expect(heap.min()).toBe(at);
        heap.remove(at);
      }
      expect([heap.size, heap.min()]).toEqual([0, undefined]);
    }
  });
  fc.assert(property, { numRuns: 200 });
});

test('thousands of lists take the memory of one', () => {
  const structures = new Structures();
  for (let at = 0; at < 5000; at++) {
    structures.nodes.known.set(at, true);
    structures.list(`tenant ${at}`).moveToBack(at);
  }
  expect(structures.nodes.layers).toHaveLength(1);
  expect(structures.list('tenant 4321').first()).toBe(4321);
});
