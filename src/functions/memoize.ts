// Memoised functions, on any kind of cache.

import {
  badOption,
  checkFields,
  checkFunction,
  checkOptionalFunction,
} from '../contract/checks.ts';
import {
  checkFetchOptions,
  FETCH_OPTIONS,
  type FetchOptions,
  SET_OPTIONS,
  type SetOptions,
} from '../contract/entry-options.ts';
import { CacheError, show } from '../contract/errors.ts';
import type { MemoizeOptions } from '../contract/functions.ts';
import { elapsedSince, steadyNow } from '../runtime/steady-time.ts';
import { memoKey, memoPrefix } from './memo-key.ts';

/** Is stored for `undefined`. A string that starts with it gets one more. */
const MARK = '\0';

type AnyFunction = (this: unknown, ...args: unknown[]) => unknown;

/** What forgets results. */
interface Forgetting {
  delete(key: string): unknown;
  deleteWhere(query: { prefix: string }): unknown;
}

/** What `memoize` needs of a cache. */
export interface AsyncHost extends Forgetting {
  fetch(key: string, loader: () => unknown, options: FetchOptions<string>): Promise<unknown>;
}

/** What `memoizeSync` needs of a cache. */
export interface SyncHost extends Forgetting {
  get(key: string): unknown;
  /** Returns what a later `get` would. A failure is reported, and not thrown. */
  offer(key: string, value: unknown, options: SetOptions<string>): unknown;
}

/** `fn` behind the `fetch` of `host`. */
export function memoize(host: AsyncHost, fn: unknown, options: unknown): unknown {
  const memo = new Memo(fn, options, FETCH_OPTIONS);
  return memo.equip(host, async function (...args) {
    const key = memo.keyOf(this, args);
    let isLate = false;
    // A load may start after a wait for another opener, and the caller may have reused an argument by then.
    const hasChanged = (): boolean => isLate && memo.keyOf(this, args) !== key;
    const load = async (): Promise<unknown> =>
      hasChanged() ? undefined : toStored(await memo.fn.apply(this, args));
    for (const options = memo.optionsFor(this, args); ;) {
      const fetching = host.fetch(key, load, options);
      isLate = true;
      const stored = await fetching;
      if (stored !== undefined) return fromStored(stored);
      // Otherwise it was another caller's load that gave up.
      if (!hasChanged()) continue;
      const message = `An argument of ${show(memo.name)} was changed while the call waited for its turn. Pass a copy.`;
      throw new CacheError('ERR_CACHE_KEY', message);
    }
  });
}

/** `fn`, which is synchronous, with its results kept in `host`. */
export function memoizeSync(host: SyncHost, fn: unknown, options: unknown): unknown {
  const memo = new Memo(fn, options, SET_OPTIONS);
  return memo.equip(host, function (...args) {
    const key = memo.keyOf(this, args);
    const stored = host.get(key);
    if (stored !== undefined) return fromStored(stored);
    const { cost, ...others } = memo.optionsFor(this, args);
    const startedAt = steadyNow();
    const result = memo.fn.apply(this, args);
    if (typeof (result as Partial<PromiseLike<unknown>> | null | undefined)?.then === 'function')
      throw new CacheError(
        'ERR_CACHE_VALUE',
        `${show(memo.name)} returned a promise. Use memoize in place of memoizeSync.`,
      );
    const own = { ...others, cost: cost === 'elapsed' ? elapsedSince(startedAt) : cost };
    return fromStored(host.offer(key, toStored(result), own));
  });
}

/** A function and its checked options. */
class Memo {
  readonly fn: AnyFunction;
  readonly name: string;
  readonly #version: string | undefined;
  readonly #pick: AnyFunction | undefined;
  readonly #tagsOf: AnyFunction | undefined;
  readonly #options: FetchOptions<string>;

  constructor(fn: unknown, options: unknown, allowed: readonly string[]) {
    checkFunction('The function to memoize', fn);
    const given = checkFields('the options', options, ['name', 'version', 'key', ...allowed]);
    const {
      name,
      version,
      key,
      tags,
      ttl,
      cost = 'elapsed',
      ...others
    } = given as Partial<MemoizeOptions>;
    if (typeof name !== 'string' || name === '')
      throw badOption('name', 'a string that is not empty', name);
    if (version !== undefined && typeof version !== 'string')
      throw badOption('version', 'a string', version);
    checkOptionalFunction('key', key);
    this.fn = fn as AnyFunction;
    this.name = name;
    this.#version = version;
    this.#pick = key;
    this.#tagsOf = typeof tags === 'function' ? tags : undefined;
    this.#options = {
      ...others,
      cost,
      tags: typeof tags === 'function' ? undefined : tags,
      ttl: typeof ttl === 'function' ? (value, key) => ttl(fromStored(value), key) : ttl,
    };
    checkFetchOptions(this.#options);
  }

  keyOf(self: unknown, args: unknown[]): string {
    if (this.#pick === undefined) return memoKey(this.name, this.#version, args, 'arguments');
    return memoKey(this.name, this.#version, this.#pick.apply(self, args), 'key()');
  }

  optionsFor(self: unknown, args: unknown[]): FetchOptions<string> {
    if (this.#tagsOf === undefined) return this.#options;
    return { ...this.#options, tags: this.#tagsOf.apply(self, args) as string[] };
  }

  /** Gives `call` the methods that forget. */
  equip(host: Forgetting, call: AnyFunction): unknown {
    const keyOf = this.keyOf.bind(this);
    return Object.assign(call, {
      invalidate(this: unknown, ...args: unknown[]) {
        return host.delete(keyOf(this, args));
      },
      clear: () => host.deleteWhere({ prefix: memoPrefix(this.name) }),
    });
  }
}

function toStored(result: unknown): unknown {
  if (result === undefined) return MARK;
  return typeof result === 'string' && result.startsWith(MARK) ? MARK + result : result;
}

function fromStored(value: unknown): unknown {
  if (typeof value !== 'string' || !value.startsWith(MARK)) return value;
  return value === MARK ? undefined : value.slice(MARK.length);
}
