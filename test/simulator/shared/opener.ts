// One process of a shared scenario. It calls its cache, and holds what it is told against the order.

import assert from 'node:assert/strict';
import { SYSTEM } from '../../../src/cache/options/settings.ts';
import { Cache } from '../../../src/index.ts';
import { contentsOf } from './contents.ts';

/** A program that never yields sees others' writes within this time. */
const STALE_MS = 10;

export class Opener {
  /** Absent while it opens or closes. */
  cache;
  /** Set once its cache is closed, or could not be opened. */
  hasEnded = false;
  /** How many of its promises have yet to settle. */
  awaited = 0;
  /** Like a process under SIGSTOP, it does nothing before this time. */
  stoppedUntilMs = 0;
  /** The kind of its latest I/O call. */
  lastCall;

  #world;
  #options;
  /** The write that is under way, and its place once it has one. */
  #writing;
  #lastWrite = 0;
  /** The earliest state that a read in the present callback may find. */
  #floor = 0;

  constructor(world, process, options) {
    this.process = process;
    this.#world = world;
    this.#options = { ...options, shared: true, [SYSTEM]: process };
    process.onUnlock = () => this.#placeWrite();
  }

  open(isSync) {
    const opened = (cache) => (this.cache = cache.on('error', (error) => this.#explain(error)));
    const failed = (error) => {
      this.hasEnded = true;
      this.#explain(error);
    };
    if (!isSync) return this.#await(Cache.open('/simulated', this.#options), opened, failed);
    try {
      opened(Cache.openSync('/simulated', this.#options));
    } catch (error) {
      failed(error);
    }
  }

  beginCallback() {
    this.process.timers.endCallback();
    this.#floor = this.#world.order.returnedBy(Infinity);
  }

  /** Makes one write, and returns what it threw. */
  write(write) {
    const writing = (this.#writing = { write });
    let result, error;
    try {
      result = write.call(this.cache);
    } catch (thrown) {
      error = thrown;
    }
    return this.#endWrite(writing, result, error);
  }

  /** Begins a write that gives a promise. Until that settles, the opener only turns its event loop. */
  stream(write) {
    const writing = (this.#writing = { write });
    const end = (error) => this.#world.guarded(() => this.#endWrite(writing, undefined, error));
    this.#await(write.call(this.cache), end, end);
  }

  get isWriting() {
    return this.#writing !== undefined;
  }

  #endWrite(writing, result, error) {
    const { order, clock, tally } = this.#world;
    this.#writing = undefined;
    if (this.process.isDead) return;
    tally.add('writes by outcome', error?.code ?? 'returned');
    if (error !== undefined) this.#explain(error);
    const { isApplied = false, number, result: expected } = writing.place ?? {};
    if (error !== undefined && error.code !== 'ERR_CACHE_OUTCOME_UNKNOWN') {
      assert.ok(!isApplied || number === undefined, `A write threw and stayed: ${error.message}`);
      return error;
    }
    assert.ok(isApplied, 'A write returned, and is not in the log.');
    if (error === undefined) assert.equal(result, expected, 'A write returned a wrong result.');
    if (number === undefined) return error;
    this.#floor = this.#lastWrite = number;
    order.noteReturn(number, clock.nowMs);
    if (error === undefined && this.#options.flush === 'always') order.promiseSynced(number);
    return error;
  }

  /** Reads `key` with others running, and then all that this read has left the cache with. */
  read(key) {
    const { order, clock } = this.#world;
    const first = Math.max(this.#floor, order.returnedBy(clock.nowMs - STALE_MS));
    this.cache.get(key);
    if (this.process.isDead) return;
    const contents = this.#world.undisturbed(() => contentsOf(this.cache));
    order.sight('A read', contents, first);
  }

  /** Calls `flush` or `compact`, either of which promises this opener's writes so far. */
  sync(method) {
    this.#promising(this.cache[method]());
  }

  close() {
    const { cache } = this;
    this.cache = undefined;
    this.#promising(cache.close().finally(() => (this.hasEnded = true)));
  }

  kill() {
    this.process.isDead = true;
    if (this.#world.group.holder?.process === this.process) this.#placeWrite();
  }

  #placeWrite() {
    const writing = this.#writing;
    // A lock held without a change may have been for upkeep, which a call can begin with.
    if (writing === undefined || writing.place?.number !== undefined) return;
    const world = this.#world;
    world.guarded(() => (writing.place = world.order.place(writing.write, world.contents())));
  }

  #promising(promise) {
    const [{ order }, number] = [this.#world, this.#lastWrite];
    const kept = () => this.process.isDead || order.promiseSynced(number);
    this.#await(promise, kept, (error) => this.#explain(error));
  }

  #await(promise, resolved, rejected) {
    this.awaited++;
    void promise.then(resolved, rejected).finally(() => this.awaited--);
  }

  #explain(error) {
    const { process } = this;
    const isOfDisk = error.code === 'ERR_CACHE_IO' || error.code === 'ERR_CACHE_OUTCOME_UNKNOWN';
    const isExplained = isOfDisk
      ? this.#world.hasDiskFailed
      : error.code === 'ERR_CACHE_TIMEOUT' && process.refusals > 0;
    if (!isExplained && !process.isDead) this.#world.fail(error);
  }
}
