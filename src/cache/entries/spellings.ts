const SLOT_BITS = 10;
const SLOT_MASK = 2 ** SLOT_BITS - 1;

/**
 * The most words of a spelling. The first has the length of a string plus one in its top byte, and
 * up to three characters from its end. The others follow, four to a word. A key that is too long, or
 * is not Latin-1 text, has 0 for its first word.
 */
export const SPELLING_WORDS = 16;

/** Where the length lies in the first word. */
export const LENGTH_SHIFT = 24;

/** Enough for 15 characters. */
const FEWEST_WORDS = 4;

/** Stands for every chunk that holds nothing. */
const EMPTY = new Int32Array(0);

/**
 * The short keys that a cache with a log has looked up, by slot and off the heap. A lookup waits for
 * a spelling and a value at once. For a string it would wait after the value, and take a third longer.
 */
export class Spellings {
  /** Each has rows as wide as its longest key needs, so that more stay in the processor's cache. */
  private readonly chunks: Int32Array[] = [EMPTY];

  /** Whether `slot` is known to hold the key that has `spelling`. */
  matches(slot: number, spelling: Int32Array): boolean {
    const words = this.chunkOf(slot);
    const row = rowOf(slot, words);
    const first = spelling[0];
    if (words === EMPTY || words[row] !== first || first === 0) return false;
    let difference = 0;
    for (let i = lastWordOf(first); i > 0; i--) difference |= words[row + i] ^ spelling[i];
    return difference === 0;
  }

  keep(slot: number, spelling: Int32Array): void {
    const last = lastWordOf(spelling[0]);
    let words = this.chunkOf(slot);
    if (last >= words.length >> SLOT_BITS) words = this.widen(slot >>> SLOT_BITS, last);
    const row = rowOf(slot, words);
    for (let i = 0; i <= last; i++) words[row + i] = spelling[i];
  }

  forget(slot: number): void {
    const words = this.chunkOf(slot);
    if (words !== EMPTY) words[rowOf(slot, words)] = 0;
  }

  /** Gives back the memory of the slots from `slots` on. */
  trim(slots: number): void {
    this.chunks.length = Math.min(this.chunks.length, Math.ceil(slots / 2 ** SLOT_BITS));
  }

  private chunkOf(slot: number): Int32Array {
    const index = slot >>> SLOT_BITS;
    return index < this.chunks.length ? this.chunks[index] : EMPTY;
  }

  /** Gives a chunk rows that have a word at `last`. */
  private widen(index: number, last: number): Int32Array {
    const chunks = this.chunks;
    while (chunks.length <= index) chunks.push(EMPTY);
    const narrow = chunks[index];
    const from = narrow.length >> SLOT_BITS;
    const to = Math.max(FEWEST_WORDS, 1 << (32 - Math.clz32(last)));
    const wide = new Int32Array(to << SLOT_BITS);
    for (let at = 0; at < narrow.length; at++)
      wide[Math.floor(at / from) * to + (at % from)] = narrow[at];
    return (chunks[index] = wide);
  }
}

function rowOf(slot: number, chunk: Int32Array): number {
  return (slot & SLOT_MASK) * (chunk.length >> SLOT_BITS);
}

function lastWordOf(first: number): number {
  return ((first >> LENGTH_SHIFT) - 1) >> 2;
}
