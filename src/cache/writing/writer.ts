// Turns each kind of write that a user can ask for into a transaction of the store. All the user
// code that a write needs runs here, before anything is changed.

import type { Form } from '../../aof/format/form.ts';
import type { Duration } from '../../contract/duration.ts';
import { checkStep, checkWhen, NO_RULES, type Rules } from '../../contract/entry-options.ts';
import { notANumber, tooLarge } from '../../contract/errors.ts';
import { checkKey, type Key, keyId, type KeyId } from '../../contract/key.ts';
import { MAX_BATCH_BYTES } from '../../contract/limits.ts';
import { runNow } from '../../runtime/task.ts';
import type { Store } from '../engine/store.ts';
import type { Cause } from '../entries/change.ts';
import type { Details } from '../entries/entry-index.ts';
import { ABSENT } from '../entries/hash-table.ts';
import { ALREADY_EXPIRED, type Lifetimes } from '../expiry/lifetimes.ts';
import { finiteOrNaN, NO_TIMES, orNone } from '../expiry/time-table.ts';
import type { Ready, Write } from './encoder.ts';

/** The writes of a cache. */
export class Writer<K extends Key, V> {
  declare readonly lifetimes: Lifetimes<K, V>;
  /** Told before a key is removed on request, even if it has no entry yet. */
  onRemoving: ((key: K) => void) | undefined;

  readonly #store: Store<K, V>;

  constructor(store: Store<K, V>, lifetimes: Lifetimes<K, V>) {
    this.#store = store;
    this.lifetimes = lifetimes;
  }

  /** Stores an entry. An update passes the details that are to be `kept`. */
  set(key: K, value: V, rules: Rules<K, V>, kept?: Details): void {
    const isBare = rules === NO_RULES && kept === undefined && this.lifetimes.isTimeless;
    if (isBare && this.#store.setPlainly(key, value)) return;
    this.#store.assertWritable();
    const write = this.prepare(key, value, rules, kept);
    try {
      this.writeBlob(write);
      this.store(write, rules, kept);
    } finally {
      write.discard?.();
    }
  }

  /** Like `set`, and returns the value as a read would give it. */
  setResult<R extends V>(key: K, value: R, rules: Rules<K, V>, kept?: Details): R {
    const { storedForm } = this.#store.encoder;
    const result = storedForm ? storedForm(value) : value;
    this.set(key, result, rules, kept);
    return result;
  }

  /** Does the part of `set` that runs user code or writes a blob, and returns the rest. */
  ready(key: K, value: V, rules: Rules<K, V>): Ready {
    this.#store.assertWritable();
    const write = this.prepare(key, value, rules);
    try {
      this.writeBlob(write);
    } catch (error) {
      write.discard?.();
      throw error;
    }
    return { store: () => this.store(write, rules), release: () => write.discard?.() };
  }

  setMany(entries: Iterable<readonly [K, V]>, rules: Rules<K, V>): void {
    this.#store.assertWritable();
    const writes = new Map<KeyId, Write<K, V>>();
    const withBlobs: Write<K, V>[] = [];
    let [bytes, blobBytes] = [0, 0];
    try {
      for (const [key, value] of entries) {
        const write = this.prepare(key, value, rules);
        writes.set(keyId(write.key), write);
        if ((bytes += write.storedBytes) > MAX_BATCH_BYTES)
          throw tooLarge('The batch', bytes, `the limit of ${MAX_BATCH_BYTES}`);
        if (write.contents === undefined) continue;
        // Before entries are evicted for a batch that could never be stored.
        this.#store.limits.assertCanHold(1, 0, 0, (blobBytes += write.contents.length));
        withBlobs.push(write);
        this.writeBlob(write);
      }
      const all = [...writes.values()];
      const expired = all.filter(({ times }) => times === ALREADY_EXPIRED).map(({ key }) => key);
      for (const key of expired) this.onRemoving?.(key);
      this.#store.putAll(
        all.filter(({ times }) => times !== ALREADY_EXPIRED),
        expired,
      );
    } finally {
      for (const write of withBlobs) write.discard?.();
    }
  }

  /** Removes the entries of `keys` as one transaction, and returns how many there were. */
  delete(keys: readonly K[], cause: Cause = 'deleted'): number {
    this.#store.assertWritable();
    for (const key of keys) checkKey(key);
    if (this.onRemoving !== undefined) for (const key of keys) this.onRemoving(key);
    return this.#store.remove(keys, cause);
  }

  update(
    key: K,
    change: (value: V | undefined) => V | undefined,
    rules: Rules<K, V>,
  ): V | undefined {
    const store = this.#store;
    store.assertWritable();
    const { kept, present } = store.engine.retrying(() => {
      const slot = store.find(key);
      const { entries } = store;
      if (slot === ABSENT) return {};
      const details = {
        times: entries.timesAt(slot),
        tags: entries.tagsAt(slot),
        cost: entries.costAt(slot),
        isPinned: entries.pins.has(slot),
      };
      // Not a miss if it cannot be read: the result would overwrite a value that may still be fine.
      return { kept: details, present: store.reader.requireValueAt(slot) };
    });
    const value = change(present);
    if (value !== undefined) return this.setResult(key, value, rules, kept);
    this.delete([key]);
    return undefined;
  }

  increment(key: K, by: number): number {
    checkStep(by);
    const add = (value: unknown = 0): V => {
      if (typeof value === 'number') return (value + by) as V;
      throw notANumber(key, value);
    };
    return this.update(key, add, NO_RULES) as number;
  }

  /** Gives an entry a new deadline, and returns whether there was an entry. */
  expire(key: K, when: Duration | Date): boolean {
    const store = this.#store;
    store.assertWritable();
    checkKey(key);
    const now = store.settings.clock();
    const deadline = checkWhen(when, now);
    if (deadline <= now) return this.delete([key], 'expired') > 0;
    return store.retime(key, (times = NO_TIMES) =>
      orNone({ ...times, expiresAt: finiteOrNaN(deadline) }),
    );
  }

  /** Checks and encodes an entry, and works out its times and tags. */
  protected prepare(key: K, value: V, rules: Rules<K, V>, kept?: Details): Write<K, V> {
    const { encoder, entries } = this.#store;
    const write = encoder.encode(key, value, entries.sizes.isMeasured);
    write.defaults = this.lifetimes.defaults;
    const isPlain = rules === NO_RULES && kept === undefined && this.lifetimes.isTimeless;
    if (!isPlain) this.detail(write, rules, kept);
    return write;
  }

  protected detail(write: Write<K, V>, rules: Rules<K, V>, kept?: Details): void {
    const { key, value } = write;
    const tags = rules.tags ?? kept?.tags;
    write.tags = tags?.length === 0 ? undefined : tags;
    write.cost = rules.cost ?? kept?.cost ?? 1;
    write.isPinned = rules.pin ?? kept?.isPinned ?? false;
    write.times = this.lifetimes.timesFor(key, value, rules, kept && (kept.times ?? NO_TIMES));
  }

  /** Writes the blob of `write`, if it needs one. */
  private writeBlob(write: Write<K, V>): void {
    const { contents, form } = write;
    if (contents === undefined) return;
    const { limits } = this.#store;
    // Before entries are evicted for it. Whether it shrinks is not known yet.
    limits.assertCanHold(1, write.size, 0, contents.length);
    const writer = this.#store.blobWriter(write.key);
    write.discard = writer.discard;
    runNow(writer.begin(contents.length));
    runNow(writer.write(contents));
    write.form = { ...(form as Form), ...runNow(writer.end()) };
    write.contents = undefined;
  }

  /** `rules` and `kept` are those that it was prepared with. */
  // eslint-disable-next-line @typescript-eslint/no-unused-vars -- a shared cache needs them
  protected store(write: Write<K, V>, _rules: Rules<K, V>, _kept?: Details): void {
    if (write.times === ALREADY_EXPIRED) this.delete([write.key], 'expired');
    else this.#store.put(write);
  }
}
