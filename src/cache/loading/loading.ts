import { checkFields, checkFunction } from '../../contract/checks.ts';
import {
  checkFetchOptions,
  checkSetOptions,
  FETCH_OPTIONS,
  type FetchOptions,
  type SetOptions,
  type Loader,
} from '../../contract/entry-options.ts';
import { checkKey, copyKey, type Key } from '../../contract/key.ts';
import type { Store } from '../engine/store.ts';
import type { Writer } from '../writing/writer.ts';
import { KeyLocks } from './key-locks.ts';
import { Loads, notCached } from './loads.ts';
import { checkPollOptions, type Poll, type PollOptions } from './poll-options.ts';
import { Poller, type PollHost } from './poller.ts';

/** The options of `wrap`. */
export interface WrapOptions<K, V, Args extends unknown[]> extends FetchOptions<K, V> {
  /** The key under which the result of a call is stored. */
  key: (...args: Args) => K;
}

/** Everything asynchronous that fills a cache. Created when the first such method is called. */
export class Loading<K extends Key, V> implements PollHost<K, V> {
  declare readonly store: Store<K, V>;
  declare readonly writer: Writer<K, V>;
  declare readonly loads: Loads<K, V>;
  readonly polls = new Set<Poll<V>>();

  private readonly locks = new KeyLocks();

  constructor(store: Store<K, V>, writer: Writer<K, V>) {
    this.store = store;
    this.writer = writer;
    this.loads = new Loads(store, writer);
  }

  /** Not `async`, which would cost each hit an allocation or two. */
  fetch(
    key: K,
    loader: Loader<K, V, V | undefined>,
    options?: FetchOptions<K, V>,
  ): Promise<V | undefined> {
    try {
      checkFunction('The loader', loader);
      return Promise.resolve(this.loads.fetch(key, loader, checkFetchOptions(options)));
    } catch (error) {
      // eslint-disable-next-line @typescript-eslint/prefer-promise-reject-errors -- as it was thrown
      return Promise.reject(error);
    }
  }

  wrap<Args extends unknown[]>(
    load: (...args: Args) => V | undefined | PromiseLike<V | undefined>,
    options: WrapOptions<K, V, Args>,
  ): (...args: Args) => Promise<V | undefined> {
    checkFunction('The function to wrap', load);
    checkFunction('key', checkFields('the options', options, ['key', ...FETCH_OPTIONS]).key);
    const { key, ...fetchOptions } = options;
    const rules = checkFetchOptions(fetchOptions);
    const { loads } = this;
    return async function (this: unknown, ...args) {
      return loads.fetch(key.apply(this, args), () => load.apply(this, args), rules);
    };
  }

  /** Stores what a memoised function has computed, or reports why not. Returns it as it is stored. */
  offer(key: K, value: V, options: SetOptions<K, V>): V {
    const rules = checkSetOptions(options);
    try {
      return this.writer.setResult(key, value, rules);
    } catch (error) {
      this.store.report(notCached(key, error));
      return value;
    }
  }

  poll(key: K, loader: Loader<K, V>, options: PollOptions<V>): Poll<V> {
    this.store.assertWritable();
    checkKey(key);
    checkFunction('The loader', loader);
    return new Poller(this, copyKey(key), loader, checkPollOptions(options));
  }

  async lock<T>(key: K, task: () => T | PromiseLike<T>): Promise<T> {
    this.store.assertOpen();
    checkKey(key);
    checkFunction('The task', task);
    return this.locks.run(key, () => {
      this.store.assertOpen();
      return task();
    });
  }

  /** Stops the polls and aborts the loads. */
  close(): void {
    for (const poll of this.polls) poll.stop();
    this.loads.close();
  }
}
