// The `Timers` of a simulated machine. Nothing runs unless the test turns the loop, and the seed
// decides which of the things that could happen next does.

/** Far more than any wait takes; a livelock gets here in a moment. */
const MAX_TURNS = 100_000;

/** A tick that a promise job asks for runs once there are no promise jobs left. */
const promiseJobs = () => new Promise((resolve) => process.nextTick(resolve));

export class EventLoop {
  #random;
  #jumpChance;
  #nowMs = 0;
  #ticks = [];
  /** Whatever would keep a real process alive: immediates and I/O under way. */
  #tasks = new Set();
  #timers = new Set();

  constructor(random) {
    this.#random = random;
    this.#jumpChance = random.pick([0, 0.1, 0.6]);
  }

  /** Jumps at random, so that a slice of work can end after any step. */
  nowMs() {
    if (this.#random.chance(this.#jumpChance)) this.#nowMs += this.#random.between(1, 8);
    return this.#nowMs;
  }

  afterTurn(callback) {
    this.#ticks.push(callback);
  }

  nextTurn(callback) {
    const task = { callback };
    this.#tasks.add(task);
    return () => this.#tasks.delete(task);
  }

  after(delayMs, callback) {
    const timer = { callback, dueMs: this.#nowMs + delayMs };
    this.#timers.add(timer);
    return () => this.#timers.delete(timer);
  }

  /** Does `work` in a later turn, and tells of the outcome later still, as a thread pool does. */
  inBackground(work) {
    return new Promise((resolve, reject) => {
      this.nextTurn(() => {
        try {
          const result = work();
          this.nextTurn(() => resolve(result));
        } catch (error) {
          this.nextTurn(() => reject(error));
        }
      });
    });
  }

  /** Runs the promise jobs and ticks that the running code has left. */
  async endTurn() {
    await undefined;
    await promiseJobs();
    while (this.#ticks.length > 0) {
      this.#runTicks();
      await promiseJobs();
    }
  }

  /** Lets `elapsedMs` pass and runs one task or due timer, if there is one. */
  async turn(elapsedMs = 0) {
    this.#nowMs += elapsedMs;
    const due = [...this.#timers].filter(({ dueMs }) => dueMs <= this.#nowMs);
    const next = this.#random.pick([...this.#tasks, ...due]);
    if (next === undefined) return;
    this.#tasks.delete(next);
    this.#timers.delete(next);
    next.callback();
    // Node runs ticks before promise jobs or after them, depending on who asked.
    if (this.#random.chance(0.5)) this.#runTicks();
    await this.endTurn();
  }

  /** Turns until `promise` settles, and settles as it did. */
  async until(promise) {
    let settled = false;
    const note = () => (settled = true);
    promise.then(note, note);
    await this.endTurn();
    await this.#turnWhile(() => {
      if (!settled && this.#tasks.size === 0) {
        throw new Error('The process would exit with an awaited promise still pending.');
      }
      return !settled;
    }, 1);
    return promise;
  }

  /** Turns until `durationMs` have passed and no work is under way. */
  async idle(durationMs) {
    const endMs = this.#nowMs + durationMs;
    await this.endTurn();
    await this.#turnWhile(() => this.#tasks.size > 0 || this.#nowMs < endMs, durationMs / 20);
  }

  async #turnWhile(goesOn, idleStepMs) {
    for (let turns = 0; goesOn(); turns++) {
      if (turns === MAX_TURNS) throw new Error(`Still busy after ${MAX_TURNS} turns.`);
      await this.turn(this.#tasks.size > 0 ? 1 : idleStepMs);
    }
  }

  #runTicks() {
    while (this.#ticks.length > 0) this.#ticks.shift()();
  }
}
