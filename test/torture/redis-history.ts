// What the nodes of a fleet were asked and answered, on one clock, and whether that can be right.

import assert from 'node:assert/strict';

/** Checks reads against the changes before them. Each value is written once. */
export class History {
  #maxStaleMs;
  #writes = new Map();
  /** By key, the changes that succeeded, in the order of their ends. */
  #changes = new Map();

  constructor(maxStaleMs) {
    this.#maxStaleMs = maxStaleMs;
  }

  /** Notes a call that may store its `value`. Until it has an `end`, it may do so at any time. */
  beginWrite(call) {
    this.#writes.set(call.value, call);
  }

  /** Notes a call that has succeeded, and so has outdated every earlier value of `keys`. */
  noteChange(call, keys) {
    for (const key of keys) this.#changes.set(key, [...(this.#changes.get(key) ?? []), call]);
  }

  /** Throws if `read` may not have been given `value`. */
  check(read, value) {
    const write = this.#writes.get(value);
    const fail = (what, change) =>
      assert.fail(`${what}: ${JSON.stringify({ read, write, change })}`);
    if (write?.key !== read.key) fail('A value was never written to its key');
    if (write.wasRefused) fail('A write that was refused has been stored');
    for (const change of this.#changes.get(read.key) ?? []) {
      if (change.start <= (write.end ?? Infinity) || read.start <= change.end) continue;
      if (change.node === read.node) fail('A node served what it had replaced', change);
      if (read.start > change.end + this.#maxStaleMs) fail('A value outlived maxStale', change);
    }
  }
}
