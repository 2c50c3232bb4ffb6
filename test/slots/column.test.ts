import fc from 'fast-check';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { FloatColumn, IntColumn } from '../../src/slots/column.ts';
import { PAGE_BYTES } from '../../src/slots/page-directory.ts';
import { Random } from '../simulator/random.ts';
import { volume } from '../support/volume.ts';
import { finish, SavedPages } from './saved-pages.ts';

/** The pages at which chunks, inline addresses and pages of addresses run out, and their like. */
const PAGES = [0, 1, 2, 3, 7, 15, 16, 17, 31, 32, 510, 511, 512, 513, 1023, 1024, 1025];

const KINDS = [
  { Kind: IntColumn, perPage: PAGE_BYTES / 4, valueOf: (bits) => bits | 0 },
  { Kind: FloatColumn, perPage: PAGE_BYTES / 8, valueOf: (bits) => bits / 3 },
];

describe.each(KINDS)('$Kind.name', ({ Kind, perPage, valueOf }) => {
  /** Fresh memory mostly happens to be zeros. */
  function soilMemory() {
    const spy = vi.spyOn(Buffer, 'allocUnsafeSlow');
    spy.mockImplementation((bytes) => Buffer.from(new ArrayBuffer(bytes)).fill(0x5a));
    onTestFinished(() => spy.mockRestore());
  }

  function save(column, pages) {
    const stored = finish(column.freeze(pages));
    column.thaw();
    return stored;
  }

  function walk(seed) {
    const random = new Random(seed);
    const used = PAGES.slice(0, random.pick([4, 10, PAGES.length, PAGES.length]));
    const places = used.flatMap((page) => [0, 1, perPage - 1].map((at) => page * perPage + at));
    const contents = (column) => places.map((index) => column.get(index));
    let pages = new SavedPages();
    let column = new Kind();
    let model = places.map(() => 0);
    /** The checkpoint that is being written, and the last that was finished. */
    let open, last;

    const resume = () => {
      const { reads } = last.pages;
      const resumed = new Kind({ stored: last.stored, source: last.pages });
      expect(last.pages.reads).toBe(reads);
      return resumed;
    };
    const thaw = () => {
      column.thaw();
      open = undefined;
    };
    const set = () => {
      const i = random.below(places.length);
      model[i] = random.chance(0.3) ? 0 : valueOf(random.below(2 ** 32));
      column.set(places[i], model[i]);
    };
    const get = () => {
      const i = random.below(places.length);
      expect(column.get(places[i])).toBe(model[i]);
    };
    const truncate = () => {
      const length = random.pick(places);
      column.truncate(length);
      const end = Math.ceil(length / perPage) * perPage;
      if (open) return;
      model = model.map((value, i) => (places[i] < end ? value : 0));
      expect(column.length).toBeLessThanOrEqual(end);
    };
    const write = () => {
      open ??= { model: [...model], writing: column.freeze(pages) };
      for (let steps = random.below(5); open && steps > 0; steps--) {
        const { done, value } = open.writing.next();
        if (!done) continue;
        last = { model: open.model, stored: value, pages };
        thaw();
        pages.sweep();
        expect(contents(resume())).toEqual(last.model);
      }
    };
    const restart = () => {
      if (!last) return;
      column = resume();
      model = [...last.model];
      pages = last.pages;
      open = undefined;
    };
    const evacuate = () => {
      thaw();
      finish(column.evacuate(Infinity));
      pages = new SavedPages();
    };

    const actions = [
      { weight: 30, run: set },
      { weight: 10, run: get },
      { weight: 20, run: write },
      { weight: 4, run: truncate },
      { weight: 2, run: thaw },
      { weight: 3, run: restart },
      { weight: 1, run: evacuate },
    ];
    for (let step = 0; step < 300; step++) random.weighted(actions).run();
    expect(contents(column)).toEqual(model);
  }

  test('agrees with an array through changes, checkpoints and restarts', () => {
    soilMemory();
    fc.assert(fc.property(fc.noShrink(fc.nat()), walk), { numRuns: volume(20, 500) });
  });

  test('reads only the pages that are asked for, and writes only those that changed', () => {
    const pages = new SavedPages();
    const first = new Kind();
    for (let page = 0; page < 600; page++) first.set(page * perPage, page + 1);
    const column = new Kind({ stored: save(first, pages), source: pages });

    // Each time, one page of numbers and one of addresses.
    expect(column.get(550 * perPage)).toBe(551);
    expect(pages.reads).toBe(2);
    column.set(550 * perPage, 7);
    expect(column.dirtyPages).toBe(1);
    const { writes } = pages;
    save(column, pages);
    expect(pages.writes - writes).toBe(2);
    expect(column.dirtyPages).toBe(0);
  });

  test('a damaged page throws each time, and leaves nothing behind once it is cut off', () => {
    const pages = new SavedPages();
    const stored = save(Kind.of(new Array(2 * perPage).fill(5)), pages);
    pages.damaged.add(stored[1]);
    const column = new Kind({ stored, source: pages });
    expect(() => column.get(perPage)).toThrow('damaged');
    expect(() => column.set(perPage, 1)).toThrow('damaged');
    expect(column.get(0)).toBe(5);

    column.truncate(perPage);
    column.set(perPage, 1);
    expect(column.get(perPage + 1)).toBe(0);
  });

  test('grows again over a page of addresses that was cut off, and that compaction has deleted', () => {
    const pages = new SavedPages();
    const first = new Kind();
    for (const page of [0, 512]) first.set(page * perPage, 5);
    const column = new Kind({ stored: save(first, pages), source: pages });
    pages.sweep();
    column.truncate(512 * perPage);
    save(column, pages);
    pages.sweep();
    column.set(512 * perPage + 1, 7);
    const resumed = new Kind({ stored: save(column, pages), source: pages });
    expect([0, 512 * perPage, 512 * perPage + 1].map((at) => resumed.get(at))).toEqual([5, 0, 7]);
  });
});
