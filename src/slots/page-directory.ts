/** The unit in which a column is saved and loaded. */
export const PAGE_BYTES = 4096;

/** The length of a page in the 32-bit words in which pages are handed over. */
export const PAGE_WORDS = PAGE_BYTES / 4;

const ADDRESSES_PER_PAGE = PAGE_BYTES / 8;

/** Where saved pages come from. */
export interface PageSource {
  /** Fills the zeros of `into` with the page at `address`, or throws. */
  read(address: number, into: Int32Array): void;
}

/** Where pages are saved. */
export interface PageSink {
  /** Saves a page and returns its address, which is 0 if it holds nothing but zeros. */
  write(page: Int32Array): number;
  /** Told of each address that the saved column needs. */
  keep(address: number): void;
  /** A column this short lists its pages itself, and needs no pages of addresses. */
  readonly inlinePages: number;
}

/** What stands for a column in a checkpoint: the addresses of its pages, or of pages of those. */
export type StoredColumn =
  readonly number[] | { readonly pages: number; readonly parts: readonly number[] };

/** The length of a stored column. */
export function pagesOf(stored: StoredColumn): number {
  return 'pages' in stored ? stored.pages : stored.length;
}

/** Where each page of one column was last saved. Its own pages are loaded on first use too. */
export class PageDirectory {
  declare private readonly source: PageSource | undefined;
  private readonly parts: (Float64Array | undefined)[] = [];
  /** Where each part was saved; 0 for one that has changed since, or is all zeros. */
  private readonly addresses: number[] = [];
  /** From this page on, what a part that is yet to be loaded says has been cut off. */
  private cutAt = Infinity;

  constructor(stored?: StoredColumn, source?: PageSource) {
    this.source = source;
    if (stored === undefined) return;
    if ('parts' in stored) this.addresses = [...stored.parts];
    else stored.forEach((address, page) => this.set(page, address));
  }

  /** The address of `page`, or 0. */
  get(page: number): number {
    const part = Math.floor(page / ADDRESSES_PER_PAGE);
    if (this.parts[part] === undefined && (!this.addresses[part] || page >= this.cutAt)) return 0;
    return this.load(part)[page % ADDRESSES_PER_PAGE];
  }

  set(page: number, address: number): void {
    const part = Math.floor(page / ADDRESSES_PER_PAGE);
    this.load(part)[page % ADDRESSES_PER_PAGE] = address;
    this.addresses[part] = 0;
  }

  /** Forgets the pages from `pages` on. It reads nothing, and so cannot fail. */
  truncate(pages: number): void {
    const last = Math.floor(pages / ADDRESSES_PER_PAGE);
    this.cutAt = Math.min(this.cutAt, pages);
    if (this.parts[last]?.fill(0, pages % ADDRESSES_PER_PAGE)) this.addresses[last] = 0;
    this.parts.length = this.addresses.length = last + 1;
  }

  /** Loads its own pages that lie before `address`, and has them saved again. */
  evacuate(address: number): void {
    this.addresses.forEach((saved, part) => {
      if (!saved || saved >= address) return;
      this.load(part);
      this.addresses[part] = 0;
    });
  }

  /** Saves the parts that have changed, for a column of `pages`. Yields after each part. */
  *save(pages: number, sink: PageSink): Generator<void, StoredColumn> {
    const addresses: number[] = [];
    for (let first = 0; first < pages; first += ADDRESSES_PER_PAGE) {
      const end = Math.min(first + ADDRESSES_PER_PAGE, pages);
      for (let page = first; page < end; page++) sink.keep(this.get(page));
      if (pages <= sink.inlinePages)
        return Array.from({ length: pages }, (_, page) => this.get(page));
      const part = addresses.length;
      if (first + ADDRESSES_PER_PAGE > this.cutAt) this.load(part);
      const loaded = this.parts[part];
      if (loaded) this.addresses[part] ||= sink.write(new Int32Array(loaded.buffer));
      addresses.push(this.addresses[part] ?? 0);
      sink.keep(addresses[part]);
      yield;
    }
    return pages === 0 ? [] : { pages, parts: addresses };
  }

  private load(part: number): Float64Array {
    const loaded = this.parts[part];
    if (loaded !== undefined) return loaded;
    const addresses = new Float64Array(ADDRESSES_PER_PAGE);
    const address = this.addresses[part];
    const kept = this.cutAt - part * ADDRESSES_PER_PAGE;
    // A part that was cut off whole is in no later checkpoint, so compaction may have deleted it.
    if (address && kept > 0) this.source?.read(address, new Int32Array(addresses.buffer));
    if (kept < ADDRESSES_PER_PAGE) {
      addresses.fill(0, Math.max(0, kept));
      this.addresses[part] = 0;
    }
    return (this.parts[part] = addresses);
  }
}
