// A column is an array of numbers without an end, all zero until they are set. Everything that a
// cache knows by slot is in columns, and three things follow from how they are made.
//
// Growing never pauses, since memory comes in chunks of 64 KiB and nothing is copied. Opening takes
// no time, since a page of a saved column is read when it is first needed. And a checkpoint writes
// only the pages that have changed, while changes go on: a page that it has yet to write is copied
// before it is changed again.

import { Buffer } from '../runtime/built-ins.ts';
import { extended } from './arrays.ts';
import {
  PAGE_BYTES,
  PAGE_WORDS,
  PageDirectory,
  pagesOf,
  type PageSink,
  type PageSource,
  type StoredColumn,
} from './page-directory.ts';

const PAGES_PER_CHUNK = 16;
const CHUNK_BYTES = PAGES_PER_CHUNK * PAGE_BYTES;

// The states of a page, in order of what may be done to it without asking.
/** Not in memory: it is all zeros, or as it was saved. */
const AWAY = 0;
const CLEAN = 1;
/** Changed before the checkpoint that is being written began, and not since. */
const OWED = 2;
const DIRTY = 3;

const NO_STATES = new Uint8Array(0);
const ZEROS = new ArrayBuffer(CHUNK_BYTES);
const ZERO_INTS = new Int32Array(ZEROS);
const ZERO_FLOATS = new Float64Array(ZEROS);

/** V8 would drop a read whose result goes nowhere. */
const PREFETCHED = new Int32Array(1);

/** An index into an {@link IntColumn}, masked with this, is the index into its chunk. */
export const INT_MASK = CHUNK_BYTES / 4 - 1;

/** Likewise for a {@link FloatColumn}. */
export const FLOAT_MASK = CHUNK_BYTES / 8 - 1;

/** A column as a checkpoint has it. */
export interface Saved {
  readonly stored: StoredColumn;
  readonly source: PageSource;
}

/** What the two kinds of column share. */
export abstract class Column<Chunk extends Int32Array | Float64Array = Int32Array | Float64Array> {
  /** By page, its chunk if that is known to need no `fetch`, or no `open`. */
  protected readonly toRead = noShortcuts<Chunk>();
  protected readonly toWrite = noShortcuts<Chunk>();

  private states = NO_STATES;
  private readonly chunks: Chunk[] = [];
  declare private readonly zeros: Chunk;
  declare private readonly saved: Saved | undefined;
  declare private directory: PageDirectory | undefined;
  private pageCount = 0;
  private dirtyCount = 0;
  /** While a checkpoint is being written, the owed pages that have had to be copied. */
  private copies: Map<number, Int32Array> | undefined;

  protected constructor(zeros: Chunk, saved: Saved | undefined) {
    this.zeros = zeros;
    this.saved = saved;
    if (saved === undefined) return;
    this.directory = new PageDirectory(saved.stored, saved.source);
    this.extendTo(pagesOf(saved.stored));
  }

  /** Every number from here on is zero. */
  get length(): number {
    return (this.pageCount * PAGE_BYTES) / this.zeros.BYTES_PER_ELEMENT;
  }

  get pages(): number {
    return this.pageCount;
  }

  /** Whether a checkpoint of it is being written. */
  get isFrozen(): boolean {
    return this.copies !== undefined;
  }

  /** How many pages the next checkpoint would write. */
  get dirtyPages(): number {
    return this.dirtyCount;
  }

  /** Gives back the memory of the pages past `length` numbers. Not during a checkpoint. */
  truncate(length: number): void {
    const pages = Math.ceil((length * this.zeros.BYTES_PER_ELEMENT) / PAGE_BYTES);
    if (pages >= this.pageCount || this.copies !== undefined) return;
    for (const shortcuts of [this.toRead, this.toWrite])
      shortcuts.length = Math.min(shortcuts.length, pages);
    this.directory?.truncate(pages);
    const chunks = Math.ceil(pages / PAGES_PER_CHUNK);
    for (let page = pages; page < this.pageCount; page++) {
      if (this.states[page] === DIRTY) this.dirtyCount--;
      if (this.states[page] !== AWAY && page < chunks * PAGES_PER_CHUNK) this.words(page).fill(0);
      this.states[page] = AWAY;
    }
    this.chunks.length = chunks;
    this.pageCount = pages;
  }

  /** Reads every page that is still only in the log. Yields after each. */
  *load(): Generator<void> {
    for (let page = 0; page < this.pageCount; page++) {
      if (this.states[page] !== AWAY) continue;
      this.fetch(page);
      yield;
    }
  }

  /** Reads the pages that lie before `address`, and has the next checkpoint write them again. Yields after each. */
  *evacuate(address: number): Generator<void> {
    this.directory?.evacuate(address);
    for (let page = 0; page < this.pageCount; page++) {
      const saved = this.directory?.get(page) ?? 0;
      if (saved === 0 || saved >= address || this.states[page] === DIRTY) continue;
      this.open(page);
      yield;
    }
  }

  /** Fixes the contents for a checkpoint. The result writes them, and yields after each page. */
  freeze(sink: PageSink): Generator<void, StoredColumn> {
    const copies = new Map<number, Int32Array>();
    const states = this.states;
    const writing = this.write(this.pageCount, copies, sink);
    this.toWrite.fill(undefined);
    for (let page = 0; page < this.pageCount; page++)
      if (states[page] === DIRTY) states[page] = OWED;
    this.dirtyCount = 0;
    this.copies = copies;
    return writing;
  }

  /** Ends a checkpoint, finished or not. */
  thaw(): void {
    if (this.copies === undefined) return;
    const states = this.states;
    this.copies = undefined;
    for (let page = 0; page < this.pageCount; page++) {
      if (states[page] !== OWED) continue;
      states[page] = DIRTY;
      this.dirtyCount++;
    }
  }

  protected abstract view(memory: ArrayBuffer): Chunk;

  /** The chunk from which `page` can be read. */
  protected fetch(page: number): Chunk {
    if (page >= this.pageCount) return this.zeros;
    if (this.states[page] === AWAY && !this.read(page)) return this.zeros;
    return this.addShortcut(this.toRead, page);
  }

  /** Makes `page` ready to be changed, and returns its chunk. */
  protected open(page: number): Chunk {
    if (page >= this.pageCount) this.extendTo(page + 1);
    // A read that failed may have left words here, before the page was cut off.
    if (this.states[page] === AWAY && !this.read(page)) this.allocate(page).fill(0);
    if (this.states[page] === OWED) this.copies?.set(page, this.words(page).slice());
    if (this.states[page] !== DIRTY) this.dirtyCount++;
    this.states[page] = DIRTY;
    this.addShortcut(this.toRead, page);
    return this.addShortcut(this.toWrite, page);
  }

  private addShortcut(shortcuts: (Chunk | undefined)[], page: number): Chunk {
    while (shortcuts.length < page) shortcuts.push(undefined);
    return (shortcuts[page] = this.chunks[Math.floor(page / PAGES_PER_CHUNK)]);
  }

  private *write(
    pages: number,
    copies: Map<number, Int32Array>,
    sink: PageSink,
  ): Generator<void, StoredColumn> {
    const directory = (this.directory ??= new PageDirectory());
    for (let page = 0; page < pages; page++) {
      const words = this.states[page] === OWED ? this.words(page) : copies.get(page);
      if (words === undefined) continue;
      directory.set(page, sink.write(words));
      if (!copies.delete(page)) this.states[page] = CLEAN;
      yield;
    }
    return yield* directory.save(pages, sink);
  }

  /** Brings a saved page into memory. Returns false if it is all zeros. */
  private read(page: number): boolean {
    const address = this.saved && this.directory?.get(page);
    if (!address) return false;
    this.saved.source.read(address, this.allocate(page).fill(0));
    this.states[page] = CLEAN;
    return true;
  }

  private extendTo(pages: number): void {
    if (pages > this.states.length) {
      this.states = extended(this.states, Math.max(pages, 2 * this.states.length));
    }
    while (this.chunks.length * PAGES_PER_CHUNK < pages) this.chunks.push(this.zeros);
    this.pageCount = pages;
  }

  /** Finds the memory for a page. The first chunk starts short, so that a small cache stays small. */
  private allocate(page: number): Int32Array {
    const index = Math.floor(page / PAGES_PER_CHUNK);
    const { toRead, toWrite } = this;
    const chunk = this.chunks[index];
    const bytes = index > 0 ? CHUNK_BYTES : PAGE_BYTES * 2 ** Math.ceil(Math.log2(page + 1));
    if (chunk === this.zeros || chunk.byteLength < bytes) {
      // Not zeroed, which would touch all its pages: each is filled as it comes into use.
      const larger = this.view(Buffer.allocUnsafeSlow(bytes).buffer);
      if (chunk !== this.zeros) larger.set(chunk);
      // Without a call, so that no shortcut can be left leading to the old chunk.
      for (let at = 0; index === 0 && at < PAGES_PER_CHUNK; at++) {
        if (at < toRead.length) toRead[at] &&= larger;
        if (at < toWrite.length) toWrite[at] &&= larger;
      }
      this.chunks[index] = larger;
    }
    return this.words(page);
  }

  private words(page: number): Int32Array {
    const { buffer } = this.chunks[Math.floor(page / PAGES_PER_CHUNK)];
    return new Int32Array(buffer, (page % PAGES_PER_CHUNK) * PAGE_BYTES, PAGE_WORDS);
  }
}

/** Not `[]`, which V8 takes for an array of integers until it learns better. */
function noShortcuts<Chunk>(): (Chunk | undefined)[] {
  return [undefined];
}

// The two kinds spell out the same four methods, so that V8 sees one type of array in each.

/** A column of 32-bit signed integers, 1,024 to a page. */
export class IntColumn extends Column<Int32Array> {
  constructor(saved?: Saved) {
    super(ZERO_INTS, saved);
  }

  /** A column that starts with `numbers`. */
  static of(numbers: ArrayLike<number>): IntColumn {
    const column = new IntColumn();
    for (let i = 0; i < numbers.length; i++) if (numbers[i] !== 0) column.set(i, numbers[i]);
    return column;
  }

  get(index: number): number {
    return this.readable(index)[index & INT_MASK];
  }

  set(index: number, value: number): void {
    this.writable(index)[index & INT_MASK] = value;
  }

  /** The chunk in which the page of `index` can be read, until the column is next changed. */
  readable(index: number): Int32Array {
    const page = index >>> 10;
    const chunks = this.toRead;
    return (page < chunks.length ? chunks[page] : undefined) ?? this.fetch(page);
  }

  /** The chunk in which the page of `index` can be changed, until another page is asked for. */
  writable(index: number): Int32Array {
    const page = index >>> 10;
    const chunks = this.toWrite;
    return (page < chunks.length ? chunks[page] : undefined) ?? this.open(page);
  }

  /** Has the processor fetch the number at `index`, if it is in memory. A run of these waits only once. */
  prefetch(index: number): void {
    const page = index >>> 10;
    const chunk = page < this.toRead.length ? this.toRead[page] : undefined;
    if (chunk !== undefined) PREFETCHED[0] = chunk[index & INT_MASK];
  }

  /** A copy of the first `length` numbers. */
  toArray(length: number): Int32Array {
    return new Int32Array(length).map((_, i) => this.get(i));
  }

  protected view(memory: ArrayBuffer): Int32Array {
    return new Int32Array(memory);
  }
}

/** A column of 64-bit floats, 512 to a page. */
export class FloatColumn extends Column<Float64Array> {
  constructor(saved?: Saved) {
    super(ZERO_FLOATS, saved);
  }

  /** A column that starts with `numbers`. */
  static of(numbers: ArrayLike<number>): FloatColumn {
    const column = new FloatColumn();
    for (let i = 0; i < numbers.length; i++) if (numbers[i] !== 0) column.set(i, numbers[i]);
    return column;
  }

  get(index: number): number {
    return this.readable(index)[index & FLOAT_MASK];
  }

  set(index: number, value: number): void {
    this.writable(index)[index & FLOAT_MASK] = value;
  }

  /** The chunk in which the page of `index` can be read, until the column is next changed. */
  readable(index: number): Float64Array {
    const page = index >>> 9;
    const chunks = this.toRead;
    return (page < chunks.length ? chunks[page] : undefined) ?? this.fetch(page);
  }

  /** The chunk in which the page of `index` can be changed, until another page is asked for. */
  writable(index: number): Float64Array {
    const page = index >>> 9;
    const chunks = this.toWrite;
    return (page < chunks.length ? chunks[page] : undefined) ?? this.open(page);
  }

  /** A copy of the first `length` numbers. */
  toArray(length: number): Float64Array {
    return new Float64Array(length).map((_, i) => this.get(i));
  }

  protected view(memory: ArrayBuffer): Float64Array {
    return new Float64Array(memory);
  }
}
