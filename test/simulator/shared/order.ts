// The one order of all openers' writes: the states that the directory has been in since the power
// came on, and which of them each reader and each power cut may find.
//
// A write gets its place when it unlocks, from what a newcomer then finds on the disk. Readers
// and cuts may meet it before that, so what they have found is judged once no call is under way.

import assert from 'node:assert/strict';
import { textOf } from './contents.ts';

export class Order {
  /** The earliest state that a power cut may leave. */
  synced = 0;

  #maxEntries;
  #states;
  #sightings = [];

  constructor(contents, maxEntries = Infinity) {
    this.#maxEntries = maxEntries;
    this.#states = [{ contents, text: textOf(contents), returnedAtMs: -Infinity }];
  }

  /** The number of the present state. */
  get now() {
    return this.#states.length - 1;
  }

  /** Gives `write` its place, if `found` follows from the present state with it or without it. */
  place(write, found) {
    const { contents: before, text: textBefore } = this.#states[this.now];
    const text = textOf(found);
    const after = new Map(before);
    const result = write.model(after);
    const isTight = after.size > this.#maxEntries;
    const gone = [...before.keys()].filter((key) => isTight && !found.has(key));
    // Making room for a batch may evict one of its own keys, which then goes to the end.
    const own = isTight ? write.keys : [];
    const isApplied = subsetsOf(own).some((keys) => {
      const contents = without(before, [...gone, ...keys]);
      write.model(contents);
      return textOf(contents) === text && (!isTight || found.size === this.#maxEntries);
    });

    assert.ok(
      isApplied || textBefore === text,
      `The log follows no one order. It held\n${textBefore}\nand a write should leave\n${textOf(after)}\nbut it holds\n${text}`,
    );
    if (text === textBefore) return { isApplied, result };
    this.#states.push({ contents: found, text, returnedAtMs: Infinity });
    return { isApplied, result, number: this.now };
  }

  noteReturn(number, atMs) {
    this.#states[number].returnedAtMs = atMs;
  }

  /** The last state whose write had returned by `atMs`. */
  returnedBy(atMs) {
    return this.#states.findLastIndex(({ returnedAtMs }) => returnedAtMs <= atMs);
  }

  promiseSynced(number) {
    this.synced = Math.max(this.synced, number);
  }

  /** `who` has found `contents`, which must be those of state `first` or a later one. */
  sight(who, contents, first) {
    this.#sightings.push({ who, contents, first, last: this.now + 1 });
  }

  /** Throws unless all that has been sighted is allowed. */
  judge() {
    for (const { who, contents, first, last } of this.#sightings.splice(0)) {
      const number = this.#numberOf(contents, Math.min(last, this.now));
      if (number >= first) continue;
      const found = number < 0 ? `no prefix of the writes: ${textOf(contents)}` : `state ${number}`;
      throw new Error(`${who} was promised state ${first} of ${this.now}, and found ${found}.`);
    }
  }

  #numberOf(contents, last) {
    const text = textOf(contents);
    return this.#states.findLastIndex((state, number) => number <= last && state.text === text);
  }
}

const without = (contents, keys) => new Map([...contents].filter(([key]) => !keys.includes(key)));

const subsetsOf = (items) =>
  items.reduce((subsets, item) => subsets.flatMap((each) => [each, [...each, item]]), [[]]);
