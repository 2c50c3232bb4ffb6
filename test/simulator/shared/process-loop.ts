// The `Timers` of one among several simulated processes. They all read one clock, and the scenario
// decides whose loop turns.

import { EventLoop } from '../event-loop.ts';

/** Pauses for the lock are shorter, and random in a way that no seed fixes. */
const LEAST_PAUSE_MS = 2;

export class ProcessLoop {
  /** Called while the process sleeps. */
  onBlock;

  #clock;
  #random;
  #ticks = [];
  #jobs = new Set();

  constructor(clock, random) {
    this.#clock = clock;
    this.#random = random;
  }

  nowMs() {
    return this.#clock.nowMs;
  }

  afterTurn(callback) {
    this.#ticks.push(callback);
  }

  nextTurn(callback) {
    return this.#schedule(0, callback);
  }

  after(delayMs, callback) {
    return this.#schedule(delayMs, callback);
  }

  pause(askedMs) {
    const ms = Math.max(askedMs, LEAST_PAUSE_MS);
    return {
      now: () => {
        this.onBlock?.();
        this.#clock.nowMs += ms;
      },
      later: () => new Promise((resolve) => this.#schedule(ms, resolve)),
    };
  }

  /** Does `work` in a later turn, and tells of the outcome later still, as a thread pool does. */
  inBackground(work) {
    return EventLoop.prototype.inBackground.call(this, work);
  }

  /** Ends the callback that is running. */
  endCallback() {
    while (this.#ticks.length > 0) this.#ticks.shift()();
  }

  /** Runs one job that is due, if there is one. */
  turn() {
    const job = this.#random.pick([...this.#jobs].filter(({ dueMs }) => dueMs <= this.nowMs()));
    this.endCallback();
    if (this.#jobs.delete(job)) job.callback();
  }

  #schedule(delayMs, callback) {
    const job = { callback, dueMs: this.nowMs() + delayMs };
    this.#jobs.add(job);
    return () => this.#jobs.delete(job);
  }
}
