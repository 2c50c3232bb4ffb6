import { capacityFor, extended } from '../../slots/arrays.ts';
import { Kind } from '../format/record.ts';

/** Where one record lies. */
export interface Place {
  readonly position: number;
  /** The position of its frame. */
  readonly frame: number;
  readonly length: number;
}

/** Where the current `Put` record of each live slot lies in one log file. */
export class RecordIndex {
  /** The total length of the live records. */
  liveBytes = 0;
  /** Whether the file holds records that a rewrite would leave out. */
  hasGarbage = false;

  /** Zero for a free slot: that is where the header lies. */
  #positions = new Float64Array(0);
  /** How far into its frame each record starts, which is never beyond the frame's target size. */
  #frameOffsets = new Uint16Array(0);
  #lengths = new Uint32Array(0);
  #frozen: { readonly end: number; readonly positions: Float64Array } | undefined;

  constructor(capacity = 0) {
    this.#resize(capacity);
  }

  /** One more than the highest slot that may be live. */
  get capacity(): number {
    return this.#positions.length;
  }

  /** The position of the slot's record, or 0. */
  position(slot: number): number {
    return slot < this.#positions.length ? this.#positions[slot] : 0;
  }

  /** Where the slot's record lies. That stays true of this file when the slot moves on. */
  place(slot: number): Place {
    const position = this.position(slot);
    return { position, frame: position - this.#frameOffsets[slot], length: this.#lengths[slot] };
  }

  /** From now on, remembers which records were live at this moment, when the log ends at `end`. */
  freeze(end: number): void {
    // Filled only as slots change, since a copy of a million positions would hold up the caller.
    this.#frozen = { end, positions: new Float64Array(this.capacity) };
  }

  /** Whether the slot's record at `position` was live at the last `freeze`. */
  wasLive(slot: number, position: number): boolean {
    return this.position(slot) === position || this.#frozen?.positions[slot] === position;
  }

  /** Makes room for `slot`, so that `set` need not. */
  reserve(slot: number): void {
    if (slot >= this.#positions.length) this.#resize(capacityFor(slot, this.#positions.length));
  }

  set(slot: number, position: number, framePosition: number, length: number): void {
    this.reserve(slot);
    if (this.#lengths[slot] !== 0) this.#retire(slot);
    this.liveBytes += length - this.#lengths[slot];
    this.#positions[slot] = position;
    this.#frameOffsets[slot] = position - framePosition;
    this.#lengths[slot] = length;
  }

  delete(slot: number): void {
    if (slot < this.#positions.length) this.set(slot, 0, 0, 0);
  }

  clear(): void {
    for (let slot = 0; slot < this.capacity; slot++)
      if (this.#lengths[slot] !== 0) this.#retire(slot);
    this.#positions = new Float64Array(0);
    this.#frameOffsets = new Uint16Array(0);
    this.#lengths = new Uint32Array(0);
    this.liveBytes = 0;
  }

  /** Follows a record of any kind. */
  apply(kind: number, slot: number, position: number, framePosition: number, length: number): void {
    if (kind === Kind.Put) this.set(slot, position, framePosition, length);
    else if (kind === Kind.Delete || kind === Kind.Evict) this.delete(slot);
    else if (kind === Kind.Clear) this.clear();
    else if (kind === Kind.Hit || kind === Kind.Retime) this.hasGarbage = true;
  }

  #retire(slot: number): void {
    const position = this.#positions[slot];
    if (this.#frozen !== undefined && position < this.#frozen.end)
      this.#frozen.positions[slot] = position;
    this.hasGarbage = true;
  }

  #resize(capacity: number): void {
    this.#frameOffsets = extended(this.#frameOffsets, capacity);
    this.#lengths = extended(this.#lengths, capacity);
    // Last, since its length stands for that of all three.
    this.#positions = extended(this.#positions, capacity);
  }
}
