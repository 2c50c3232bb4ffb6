import type { Cache } from '../../cache/cache.ts';
import { CacheError } from '../../contract/errors.ts';
import { isUint8Array, join } from '../../runtime/built-ins.ts';
import type { Lifetime } from '../any-cache.ts';
import { Source } from '../source.ts';
import { identifyApp, leaveOnSignal } from './build.ts';
import { Ledger } from './ledger.ts';
import type { Place } from './options.ts';
import { PREFIX, type NextStore } from './store.ts';

const { AsyncLocalStorage } = process.getBuiltinModule('node:async_hooks');
const { createHash } = process.getBuiltinModule('node:crypto');

const FIRST_APP = `${PREFIX}first-app`;

/** Both handlers are told of each revalidation at once, and must not overwrite each other's marks. */
const ledgersByStore = new WeakMap<NextStore, Ledger>();

/** An entry, beside a byte that shows whether the codec has kept its binary data. */
interface Envelope {
  readonly entry: unknown;
  readonly probe: unknown;
}

const PROBE = Uint8Array.of(0);

/** Runs a task outside the request that calls it. */
export type Detach = <T>(task: () => T) => T;

/**
 * Next patches `Date.now`, `Math.random` and `crypto` to abort a prerender that calls them, and a
 * timer that is set during a request keeps that request in memory. So a handler does its work in
 * the context in which it was created.
 */
export function detacher(): Detach {
  return AsyncLocalStorage.snapshot();
}

/** The entries of a handler, and the ledger by which they are judged. */
export class Storage {
  readonly ledger: Ledger;
  readonly #entries: Source;
  /** A cache of the ledger's own, which has no limits. Absent with a store of the caller's. */
  readonly #marks: Source | undefined;
  /** Set where other apps may have been given the same directory. */
  readonly #app: string | undefined;
  #prefix: string | undefined;
  readonly #writes = new Map<string, Promise<unknown>>();

  /** Opens nothing yet. `distDir` gives the default directory. */
  constructor(place: Place, distDir: string) {
    if ('store' in place) {
      const { store } = place;
      this.#entries = new Source(store);
      this.ledger = ledgersByStore.get(store) ?? new Ledger(() => store, { isForgetful: true });
      ledgersByStore.set(store, this.ledger);
      return;
    }
    const directory = place.directory ?? join(distDir, 'cache', 'aof-cache');
    if (place.directory !== undefined) this.#app = place.app ?? identifyApp(distDir);
    leaveOnSignal();
    const { timeout } = place.cache;
    const marks = new Source(join(directory, 'tags'), { policy: 'none', timeout });
    this.#entries = new Source(directory, place.cache);
    this.#marks = marks;
    this.ledger = new Ledger(() => marks.cache as NextStore, { isForgetful: false });
  }

  /** The entry under `key`, once the writes to it that this handler has begun are over. */
  async read(key: string): Promise<unknown> {
    await this.#writes.get(key);
    return this.peek(key);
  }

  /** The entry under `key` as it is now. */
  async peek(key: string): Promise<unknown> {
    const found = (await this.#entries.cache.get(this.#keyOf(key))) as Envelope | undefined;
    if (found === undefined || isUint8Array(found.probe)) return found?.entry;
    const message = 'A stored entry has lost its bytes. Give Next a cache whose codec keeps them.';
    throw new CacheError('ERR_CACHE_VALUE', message);
  }

  /** Stores what `produce` gives, if anything. Reads of `key` wait for that. It never rejects. */
  async write(
    key: string,
    produce: () => Promise<{ entry: unknown; lifetime?: Lifetime } | undefined>,
  ): Promise<void> {
    const write = this.orElse(undefined, async () => {
      const product = await produce();
      if (product === undefined) return;
      await this.ledger.prepare();
      const envelope: Envelope = { entry: product.entry, probe: PROBE };
      try {
        await this.#entries.cache.set(this.#keyOf(key), envelope, product.lifetime);
      } catch (error) {
        // Otherwise the entry that this one was to replace would go on being served.
        await this.#entries.cache.delete(this.#keyOf(key));
        throw error;
      }
    });
    const writes = Promise.all([this.#writes.get(key), write]).then(() => {
      if (this.#writes.get(key) === writes) this.#writes.delete(key);
    });
    this.#writes.set(key, writes);
    await write;
  }

  /** The result of `task`. If that fails, the failure is reported, and the result is `fallback`. */
  orElse<T>(fallback: T, task: () => Promise<T>): Promise<T> {
    return this.reporting(task).catch(() => fallback);
  }

  /** The result of `task`. A failure is passed on, and also reported, since Next may swallow it. */
  async reporting<T>(task: () => Promise<T>): Promise<T> {
    try {
      return await task();
    } catch (error) {
      this.#entries.report(error);
      throw error;
    }
  }

  /** Closes the directory, until the next use. A store of the caller's stays open. */
  async close(): Promise<void> {
    await Promise.all([this.#entries.close(), this.#marks?.close()]);
  }

  /** The first app in a directory has the keys without an app's name, which earlier releases wrote. */
  #keyOf(key: string): string {
    const app = this.#app;
    if (app === undefined) return PREFIX + key;
    if (this.#prefix === undefined) {
      const first = (this.#marks?.cache as Cache<string>).getOrSet(FIRST_APP, () => app);
      const hash = createHash('sha256').update(app).digest('base64url').slice(0, 16);
      this.#prefix = first === app ? PREFIX : `${PREFIX}app:${hash}:`;
    }
    return this.#prefix + key;
  }
}
