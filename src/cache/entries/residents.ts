const SLOT_BITS = 10;
const SLOT_MASK = 2 ** SLOT_BITS - 1;

/** Twice a slot, masked with this, is where its key lies in its chunk. The value follows. */
export const PAIR_MASK = 2 * SLOT_MASK + 1;

/** Stands for every chunk that holds nothing, and is never written to. */
const EMPTY = newChunk();

/** The keys and values that are in memory, by slot. A key lies beside its value, to share a fetch. */
export class Residents<K, V> {
  private readonly chunks: unknown[][] = [];

  keyAt(slot: number): K | undefined {
    const index = slot >>> SLOT_BITS;
    return index < this.chunks.length
      ? (this.chunks[index][2 * (slot & SLOT_MASK)] as K)
      : undefined;
  }

  valueAt(slot: number): V | undefined {
    const index = slot >>> SLOT_BITS;
    return index < this.chunks.length
      ? (this.chunks[index][2 * (slot & SLOT_MASK) + 1] as V)
      : undefined;
  }

  /** Finds the memory for `slot`, and returns it. */
  reserve(slot: number): unknown[] {
    const index = slot >>> SLOT_BITS;
    const chunks = this.chunks;
    while (chunks.length <= index) chunks.push(EMPTY);
    return chunks[index] === EMPTY ? (chunks[index] = newChunk()) : chunks[index];
  }

  setKey(slot: number, key: K | undefined): void {
    if (key !== undefined || this.keyAt(slot) !== undefined)
      this.reserve(slot)[2 * (slot & SLOT_MASK)] = key;
  }

  setValue(slot: number, value: V | undefined): void {
    if (value !== undefined || this.valueAt(slot) !== undefined)
      this.reserve(slot)[2 * (slot & SLOT_MASK) + 1] = value;
  }

  /** Lets go of the key and the value. */
  forget(slot: number): void {
    const index = slot >>> SLOT_BITS;
    const pairs = index < this.chunks.length ? this.chunks[index] : EMPTY;
    if (pairs !== EMPTY)
      pairs[(2 * slot) & PAIR_MASK] = pairs[(2 * slot + 1) & PAIR_MASK] = undefined;
  }

  /** Gives back the memory of the slots from `slots` on. */
  trim(slots: number): void {
    this.chunks.length = Math.min(this.chunks.length, Math.ceil(slots / 2 ** SLOT_BITS));
  }
}

function newChunk(): unknown[] {
  return new Array<unknown>(2 * 2 ** SLOT_BITS).fill(undefined);
}
