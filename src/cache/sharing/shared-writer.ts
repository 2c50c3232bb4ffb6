import type { Duration } from '../../contract/duration.ts';
import type { Rules } from '../../contract/entry-options.ts';
import { checkKey, type Key } from '../../contract/key.ts';
import type { Store } from '../engine/store.ts';
import type { Cause } from '../entries/change.ts';
import type { Details } from '../entries/entry-index.ts';
import type { Lifetimes } from '../expiry/lifetimes.ts';
import type { Write } from '../writing/encoder.ts';
import { Writer } from '../writing/writer.ts';
import type { Sharing } from './sharing.ts';

/** The writes of a shared cache. One that reads before it changes does both under one lock. */
export class SharedWriter<K extends Key, V> extends Writer<K, V> {
  readonly #store: Store<K, V>;
  declare private readonly sharing: Sharing<K, V>;

  constructor(store: Store<K, V>, lifetimes: Lifetimes<K, V>, sharing: Sharing<K, V>) {
    super(store, lifetimes);
    this.#store = store;
    this.sharing = sharing;
    sharing.limits.govern(lifetimes);
  }

  override setMany(entries: Iterable<readonly [K, V]>, rules: Rules<K, V>): void {
    this.#store.assertOpen();
    super.setMany(entries, rules);
  }

  override delete(keys: readonly K[], cause?: Cause): number {
    for (const key of keys) checkKey(key);
    return this.#store.atomically(() => {
      this.sharing.leases.revoke(keys);
      return super.delete(keys, cause);
    });
  }

  override update(
    key: K,
    change: (value: V | undefined) => V | undefined,
    rules: Rules<K, V>,
  ): V | undefined {
    return this.#store.atomically(() => super.update(key, change, rules));
  }

  override expire(key: K, when: Duration | Date): boolean {
    return this.#store.atomically(() => super.expire(key, when));
  }

  protected override store(write: Write<K, V>, rules: Rules<K, V>, kept?: Details): void {
    this.#store.atomically(() => {
      // Another opener has changed the default lifetimes since this one last caught up.
      if (write.defaults !== this.lifetimes.defaults) this.detail(write, rules, kept);
      super.store(write, rules, kept);
    });
  }
}
