// The states that a cache has been in, and which of them a crash may bring it back to.

const textOf = (state) => JSON.stringify(Object.entries(state));

export class History {
  /** The earliest state that each kind of crash may leave. */
  #floors = { cut: 0, kill: 0 };
  #entries = [{ text: textOf({}) }];
  #inOperation = false;

  /** The number of the present state. */
  get now() {
    return this.#entries.length - 1;
  }

  beginOperation() {
    this.#inOperation = true;
  }

  /**
   * `refused` describes a write that threw: whether it `couldLeave` a state had it succeeded, and whether
   * it `lingers` because the disk also refused to take it back.
   */
  record(state, refused) {
    this.#inOperation = false;
    this.#entries.push({ text: textOf(state), ...refused });
  }

  /** No kill may lose state `number` from here on. */
  promiseWritten(number = this.now) {
    this.#floors.kill = Math.max(this.#floors.kill, number);
  }

  /** No crash of any kind may lose state `number` from here on. */
  promiseSynced(number = this.now) {
    this.promiseWritten(number);
    this.#floors.cut = Math.max(this.#floors.cut, number);
  }

  /** What a `'cut'` or a `'kill'` at this moment may leave. The operation under way may count. */
  window(crash) {
    const interrupts = this.#inOperation;
    const last = this.now + Number(interrupts);
    return { first: this.#floors[crash], last, interrupts, synced: this.#floors.cut };
  }

  assertAllows({ first, last, interrupts }, state) {
    const text = textOf(state);
    for (let number = first; number <= last; number++) {
      const entry = this.#entries[number];
      const isUndecided = (interrupts && number === last) || (entry.lingers && number > first);
      if (entry.text === text || (isUndecided && entry.couldLeave?.(state))) return;
    }
    const expected = `Expected one of the states ${first} to ${last}`;
    throw new Error(`${expected}, and found ${this.#explain(text, state)}.`);
  }

  /** Goes back to the moment of a crash. */
  rewind({ first, last, interrupts, synced }) {
    this.#entries.length = last + 1;
    this.#entries[last].lingers ||= interrupts;
    this.#floors = { cut: synced, kill: first };
  }

  #explain(text, state) {
    const number = this.#entries.findLastIndex((entry) => entry.text === text);
    if (number !== -1) return `state ${number}: a promised write was lost`;
    const refused = this.#entries.findLastIndex((entry) => entry.couldLeave?.(state));
    if (refused !== -1) return `the write that threw in operation ${refused}`;
    return `one that follows no prefix of the operations: ${text.replace(/(.)\1{20,}/g, '$1…')}`;
  }
}
