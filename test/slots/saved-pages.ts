import { USUAL_THRESHOLDS } from '../../src/aof/thresholds.ts';
import { columnsOf, freezeImage, SavedFields } from '../../src/slots/image.ts';

/** Runs a generator to its end, and returns its result. */
export function finish(steps) {
  for (;;) {
    const { done, value } = steps.next();
    if (done) return value;
  }
}

/** Pages in memory: a `PageSink` and a `PageSource` that counts its work. */
export class SavedPages {
  inlinePages = USUAL_THRESHOLDS.inlinePages;
  reads = 0;
  writes = 0;
  /** The addresses that fail, after giving out their contents as a careless source might. */
  damaged = new Set();

  #pages = new Map();
  #needed = new Set();

  write(page) {
    if (page.every((word) => word === 0)) return 0;
    // Addresses in a large log need more than 32 bits.
    const address = 2 ** 32 + ++this.writes;
    this.#pages.set(address, page.slice());
    return address;
  }

  keep(address) {
    this.#needed.add(address);
  }

  read(address, into) {
    this.reads++;
    into.set(this.#pages.get(address));
    if (this.damaged.has(address)) throw new Error('The page is damaged.');
  }

  /** Drops the pages that nothing has asked to keep since the last sweep. */
  sweep() {
    for (const address of this.#pages.keys()) {
      if (!this.#needed.has(address)) this.#pages.delete(address);
    }
    this.#needed.clear();
  }

  /** Saves `image` as it was before `meanwhile` ran, and returns the fields to resume from. */
  checkpoint(image, meanwhile) {
    const writing = freezeImage(image, this);
    meanwhile?.();
    const stored = finish(writing);
    for (const column of columnsOf(image)) column.thaw();
    return new SavedFields(structuredClone(stored), this);
  }
}
