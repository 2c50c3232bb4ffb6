// One process of a scenario. It calls the cache, and notes in the history what it was promised,
// going only by what a user sees: return values, promises, errors and warnings.

import assert from 'node:assert/strict';
import { Cache } from '../../src/index.ts';
import { fingerprint, nameOf } from './fingerprint.ts';

export class Program {
  cache;
  /** A failure that no injected fault explains. Kept, because the cache catches what listeners throw. */
  surprise;

  #machine;
  #history;
  #options;
  #time;
  /** What the cache held when it was last observed. */
  #entries = [];
  #failures = 0;
  /** While the log is failing, removals take effect without being promised. */
  #isFailing = false;
  #isDead = false;

  constructor(machine, history, options, time) {
    this.#time = time;
    this.#machine = machine;
    this.#history = history;
    this.#options = options;
  }

  get entries() {
    return this.#entries;
  }

  get syncsEachWrite() {
    return this.#options.flush === 'always';
  }

  /** Returns whether the cache opened. */
  async open() {
    this.cache = await this.#machine.open(this.#options).catch((error) => this.noteFailure(error));
    if (this.cache === undefined) return false;
    this.cache.on('error', (error) => this.noteFailure(error));
    const state = this.#observe();
    this.#history.assertAllows(this.#history.window('kill'), state);
    this.#history.record(state);
    this.#history.promiseWritten();
    if (!this.#isFailing) this.#history.promiseSynced();
    return true;
  }

  /** Makes one call, and returns what it threw. */
  perform({ generate, stores, mayStore }, random) {
    const call = generate(random);
    const history = this.#history;
    const faultsBefore = this.#machine.faults.refused.length;
    const failuresBefore = this.#failures;
    history.beginOperation();
    try {
      call(this.cache, this.#time);
    } catch (error) {
      if (!stores && !mayStore) throw error;
      this.#recordRefusal(call, this.#machine.faults.refused.slice(faultsBefore));
      if (error.code !== 'ERR_CACHE_FULL') this.noteFailure(error);
      return error;
    }
    history.record(this.#observe());
    if (stores && this.#failures === failuresBefore) this.#isFailing = false;
    if (this.#isFailing && !stores) return;
    this.#promiseByMode();
  }

  /** Stores a stream, and does `meanwhile` after its first chunk. The operation begins when the source has ended. */
  async stream({ key, bytes, chunks, options }, meanwhile) {
    const history = this.#history;
    const { refused } = this.#machine.faults;
    let [faultsBefore, failuresBefore] = [];
    const begin = () => {
      [faultsBefore, failuresBefore] = [refused.length, this.#failures];
      history.beginOperation();
    };
    async function* source() {
      yield chunks[0];
      meanwhile();
      yield chunks[1];
      begin();
    }
    try {
      await this.cache.setStream(key, source(), options);
    } catch (error) {
      if (faultsBefore === undefined) history.record(this.#observe());
      else
        this.#recordRefusal(
          (scratch) => scratch.set(key, bytes, options),
          refused.slice(faultsBefore),
        );
      return error.code === 'ERR_CACHE_FULL' ? undefined : this.noteFailure(error);
    }
    history.record(this.#observe());
    assert.deepEqual(this.cache.peek(key), bytes);
    if (this.#failures === failuresBefore) this.#isFailing = false;
    this.#promiseByMode();
  }

  async endTurn() {
    const { now } = this.#history;
    await this.#machine.timers.endTurn();
    if (!this.#isFailing) this.#history.promiseWritten(now);
  }

  /** Calls `flush` or `compact`, either of which promises all that came before. Never rejects. */
  sync(method) {
    return this.#promising(this.cache[method]());
  }

  close() {
    const { cache } = this;
    this.cache = undefined;
    return this.#promising(this.#machine.close(cache));
  }

  /** Lets go of the cache, on a disk that nobody will look at again. */
  async die() {
    this.#isDead = true;
    this.#machine.onCall = undefined;
    this.#machine.faults.end();
    if (this.cache !== undefined) await this.close();
  }

  noteFailure(error) {
    this.#failures++;
    this.#isFailing = true;
    const { faults, disk } = this.#machine;
    const isExplained =
      error.code === 'ERR_CACHE_IO' &&
      (faults.refused.length > 0 || (disk.hasBeenFull && error.message.includes('ENOSPC')));
    if (!isExplained) this.surprise ??= error;
  }

  #promiseByMode() {
    if (this.#options.flush === 'always') this.#history.promiseSynced();
    else if (this.#options.flush === 'os') this.#history.promiseWritten();
  }

  async #promising(promise) {
    const { now } = this.#history;
    const failuresBefore = this.#failures;
    try {
      await promise;
    } catch (error) {
      return this.noteFailure(error);
    }
    if (this.#isDead) return;
    this.#history.promiseSynced(now);
    if (this.#failures === failuresBefore) this.#isFailing = false;
  }

  #recordRefusal(call, faults) {
    const scratch = new Cache({ clock: this.#options.clock, expiry: 'lazy' });
    for (const [key, { value, expiresAt, tags }] of this.#entries) {
      scratch.set(key, value, { expiresAt, tags });
    }
    const before = fingerprint(scratch);
    call(scratch);
    const after = fingerprint(scratch);
    const state = this.#observe();
    const succeeded = { ...state };
    for (const key in { ...before, ...after }) {
      if (after[key] === before[key]) continue;
      if (key in after) assert.notEqual(state[key], after[key], 'A write threw and stayed.');
      if (key in after) succeeded[key] = after[key];
      else delete succeeded[key];
    }
    // Once the whole record is in the file, a disk that refuses to cut it off leaves no remedy.
    const syncAt = faults.findIndex((fault) => fault.startsWith('sync'));
    const lingers = syncAt >= 0 && faults.length > syncAt + 1;
    this.#history.record(state, { couldLeave: this.#outcomes(succeeded, state, scratch), lingers });
  }

  /** A write's evictions are undone with it. Had it succeeded, some victims would have made it fit. */
  #outcomes(succeeded, kept, scratch) {
    const { maxEntries = Infinity, maxBytes = Infinity } = this.#options;
    const sizes = new Map(
      [...scratch.keys()].map((key) => [nameOf(key), scratch.inspect(key).bytes]),
    );
    const fits = (names) =>
      names.length <= maxEntries &&
      names.reduce((sum, name) => sum + sizes.get(name), 0) <= maxBytes;
    const names = Object.keys(succeeded);
    const mayGo = (name) => !fits(names) && kept[name] === succeeded[name];
    return (found) =>
      fits(Object.keys(found)) &&
      Object.keys(found).every((name) => found[name] === succeeded[name]) &&
      names.every((name) => name in found || mayGo(name));
  }

  /** The reads that this takes are the test's own, and no place for a cut. */
  #observe() {
    const { onCall } = this.#machine;
    this.#machine.onCall = undefined;
    const state = fingerprint(this.cache);
    this.#entries = [...this.cache.keys()].map((key) => [key, { ...this.cache.inspect(key) }]);
    this.#machine.onCall = onCall;
    return state;
  }
}
