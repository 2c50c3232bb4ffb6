/** The unit in which a column is saved and loaded. */
export const PAGE_BYTES = 4096;

/** The length of a page in the 32-bit words in which pages are handed over. */
export const PAGE_WORDS = PAGE_BYTES / 4;

const ADDRESSES_PER_PAGE = PAGE_BYTES / 8;

/** A column this short lists its pages itself, and needs no pages of addresses. */
const INLINE_PAGES = 16;

/** Where saved pages come from. */
export interface PageSource {
  /** Fills the zeros of `into` with the page at `address`, or throws. */
  read(address: number, into: Int32Array): void;
}

/** Where pages are saved. */
export interface PageSink {
  /** Saves a page and returns its address, which is 0 if it holds nothing but zeros. */
  write(page: Int32Array, isFirst: boolean): number;
  /** Told of each address that the saved column needs, if given. */
  readonly keep?: ((address: number) => void) | undefined;
}

/** What stands for a column in a checkpoint. */
export interface StoredColumn {
  readonly pages: number;
  /** Of the pages, if there are few, and otherwise of the pages that hold their addresses. */
  readonly addresses: readonly number[];
}

/** Where each page of one column was last saved. Its own pages are loaded on first use too. */
export class PageDirectory {
  readonly #source: PageSource | undefined;
  readonly #parts: (Float64Array | undefined)[] = [];
  /** Where each part was saved; 0 for one that has changed since, or is all zeros. */
  readonly #addresses: number[] = [];

  constructor(stored?: StoredColumn, source?: PageSource) {
    this.#source = source;
    if (stored === undefined) return;
    if (stored.pages > INLINE_PAGES) this.#addresses = [...stored.addresses];
    else stored.addresses.forEach((address, page) => this.set(page, address));
  }

  /** The address of `page`, or 0. */
  get(page: number): number {
    const part = Math.floor(page / ADDRESSES_PER_PAGE);
    if (this.#parts[part] === undefined && !this.#addresses[part]) return 0;
    return this.#load(part)[page % ADDRESSES_PER_PAGE];
  }

  set(page: number, address: number): void {
    const part = Math.floor(page / ADDRESSES_PER_PAGE);
    this.#load(part)[page % ADDRESSES_PER_PAGE] = address;
    this.#addresses[part] = 0;
  }

  /** Forgets the pages from `pages` on. */
  truncate(pages: number): void {
    const last = Math.floor(pages / ADDRESSES_PER_PAGE);
    this.#load(last).fill(0, pages % ADDRESSES_PER_PAGE);
    this.#addresses[last] = 0;
    this.#parts.length = this.#addresses.length = last + 1;
  }

  /** Saves the parts that have changed, for a column of `pages`. Yields after each part. */
  *save(pages: number, sink: PageSink): Generator<void, StoredColumn> {
    const addresses: number[] = [];
    for (let first = 0; first < pages; first += ADDRESSES_PER_PAGE) {
      const end = Math.min(first + ADDRESSES_PER_PAGE, pages);
      if (sink.keep) for (let page = first; page < end; page++) sink.keep(this.get(page));
      if (pages <= INLINE_PAGES) {
        return { pages, addresses: Array.from({ length: pages }, (_, page) => this.get(page)) };
      }
      const part = addresses.length;
      const loaded = this.#parts[part];
      if (loaded) this.#addresses[part] ||= sink.write(new Int32Array(loaded.buffer), false);
      addresses.push(this.#addresses[part] ?? 0);
      sink.keep?.(addresses[part]);
      yield;
    }
    return { pages, addresses };
  }

  #load(part: number): Float64Array {
    const loaded = this.#parts[part];
    if (loaded !== undefined) return loaded;
    const addresses = new Float64Array(ADDRESSES_PER_PAGE);
    const address = this.#addresses[part];
    if (address) this.#source?.read(address, new Int32Array(addresses.buffer));
    return (this.#parts[part] = addresses);
  }
}
