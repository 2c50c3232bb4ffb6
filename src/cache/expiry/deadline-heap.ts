import { capacityFor, extended } from '../../slots/arrays.ts';

/** Four children halve the depth, and their deadlines share a cache line. */
const ARITY = 4;

/** A min-heap of slots by deadline, which knows where each slot is and so can move or remove it. */
export class DeadlineHeap {
  size = 0;

  #slots = new Int32Array(0);
  #deadlines = new Float64Array(0);
  /** By slot: its place in the heap plus one, or 0. */
  #places = new Int32Array(0);

  /** The earliest deadline, or `Infinity`. */
  get firstDeadline(): number {
    return this.size === 0 ? Infinity : this.#deadlines[0];
  }

  /** The slot with the earliest deadline. The heap must not be empty. */
  get firstSlot(): number {
    return this.#slots[0];
  }

  /** Makes room for `slot`, and so for as many slots as there are below it. */
  reserve(slot: number): void {
    if (slot < this.#places.length) return;
    const capacity = capacityFor(slot, this.#places.length);
    this.#slots = extended(this.#slots, capacity);
    this.#deadlines = extended(this.#deadlines, capacity);
    this.#places = extended(this.#places, capacity);
  }

  /** Starts again from the deadline of every slot that there is room for. */
  rebuild(deadlineOf: (slot: number) => number): void {
    this.size = 0;
    this.#places.fill(0);
    for (let slot = 0; slot < this.#places.length; slot++) this.set(slot, deadlineOf(slot));
  }

  /** Adds or moves `slot`; a deadline of `Infinity` removes it. */
  set(slot: number, deadline: number): void {
    const place = slot < this.#places.length ? this.#places[slot] - 1 : -1;
    if (deadline === Infinity) {
      if (place >= 0) this.#removeAt(place);
    } else if (place >= 0) {
      this.#settle(place, slot, deadline);
    } else {
      this.reserve(slot);
      this.#settle(this.size++, slot, deadline);
    }
  }

  #removeAt(place: number): void {
    this.#places[this.#slots[place]] = 0;
    const last = --this.size;
    if (place < last) this.#settle(place, this.#slots[last], this.#deadlines[last]);
  }

  /** Moves the hole at `place` up or down to where `deadline` belongs, and fills it. */
  #settle(place: number, slot: number, deadline: number): void {
    const deadlines = this.#deadlines;
    while (place > 0) {
      const parent = Math.floor((place - 1) / ARITY);
      if (deadlines[parent] <= deadline) break;
      this.#put(place, this.#slots[parent], deadlines[parent]);
      place = parent;
    }
    for (let first = place * ARITY + 1; first < this.size; first = place * ARITY + 1) {
      let least = first;
      const end = Math.min(first + ARITY, this.size);
      for (let child = first + 1; child < end; child++) {
        if (deadlines[child] < deadlines[least]) least = child;
      }
      if (deadlines[least] >= deadline) break;
      this.#put(place, this.#slots[least], deadlines[least]);
      place = least;
    }
    this.#put(place, slot, deadline);
  }

  #put(place: number, slot: number, deadline: number): void {
    this.#slots[place] = slot;
    this.#deadlines[place] = deadline;
    this.#places[slot] = place + 1;
  }
}
