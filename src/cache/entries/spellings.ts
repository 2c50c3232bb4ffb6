const SLOT_BITS = 10;
const SLOT_MASK = 2 ** SLOT_BITS - 1;

/**
 * A spelling is the length of a string plus one, and then its characters, four to a word. It starts
 * with 0 for a key that is too long, or is not Latin-1 text.
 */
export const SPELLING_WORDS = 8;

/** Stands for every chunk that holds nothing, and is never written to. */
const EMPTY = new Int32Array(SPELLING_WORDS * 2 ** SLOT_BITS);

/**
 * The short keys that a cache with a log has looked up, by slot and off the heap. A lookup waits for
 * a spelling and a value at once. For a string it would wait after the value, and take a third longer.
 */
export class Spellings {
  readonly #chunks: Int32Array[] = [];

  /** Whether `slot` is known to hold the key that has `spelling`. */
  matches(slot: number, spelling: Int32Array): boolean {
    const index = slot >>> SLOT_BITS;
    if (index >= this.#chunks.length || spelling[0] === 0) return false;
    const words = this.#chunks[index];
    const row = (slot & SLOT_MASK) * SPELLING_WORDS;
    let difference = 0;
    for (let i = (spelling[0] + 3) >> 2; i >= 0; i--) difference |= words[row + i] ^ spelling[i];
    return difference === 0;
  }

  keep(slot: number, spelling: Int32Array): void {
    const words = this.#reserve(slot >>> SLOT_BITS);
    const row = (slot & SLOT_MASK) * SPELLING_WORDS;
    for (let i = 0; i < SPELLING_WORDS; i++) words[row + i] = spelling[i];
  }

  forget(slot: number): void {
    const index = slot >>> SLOT_BITS;
    if (index < this.#chunks.length && this.#chunks[index] !== EMPTY)
      this.#chunks[index][(slot & SLOT_MASK) * SPELLING_WORDS] = 0;
  }

  /** Gives back the memory of the slots from `slots` on. */
  trim(slots: number): void {
    this.#chunks.length = Math.min(this.#chunks.length, Math.ceil(slots / 2 ** SLOT_BITS));
  }

  #reserve(index: number): Int32Array {
    const chunks = this.#chunks;
    while (chunks.length <= index) chunks.push(EMPTY);
    return chunks[index] === EMPTY ? (chunks[index] = new Int32Array(EMPTY.length)) : chunks[index];
  }
}
