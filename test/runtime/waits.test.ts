import { expect, test, vi } from 'vitest';
import { Waits } from '../../src/runtime/waits.ts';

test('a wait lasts until each call that makes it has ended', () => {
  const [a, b, c] = [new Waits(), new Waits(), new Waits()];
  const [endFirst, endSecond] = [a.add(b), a.add(b), b.add(c)];
  endFirst();
  expect([a.leadsTo(c), c.leadsTo(a)]).toEqual([true, false]);
  endSecond();
  expect(a.leadsTo(c)).toBe(false);
});

test('a search does not visit the crowd around a load', () => {
  const [hub, newcomer] = [new Waits(), new Waits()];
  for (let i = 0; i < 1000; i++) {
    hub.add(new Waits());
    new Waits().add(hub);
  }
  const visit = vi.spyOn(Set.prototype, 'add');
  const found = [hub.leadsTo(newcomer), newcomer.leadsTo(hub)];
  const visits = visit.mock.calls.length;
  visit.mockRestore();
  expect(found).toEqual([false, false]);
  expect(visits).toBeLessThan(10);
});
