// One run of a loader, shared by any number of callers who may each give up.

import { AsyncLocalStorage } from 'node:async_hooks';
import { deferred } from './deferred.ts';
import { CacheError, show } from '../contract/errors.ts';
import type { Key } from '../contract/key.ts';
import { startTimer } from './timer.ts';

/** Knows on behalf of which flight the running code is working. */
const running = new AsyncLocalStorage<Flight<unknown>>();
let airborne = 0;

/** How long one caller is willing to wait. */
export interface Patience {
  readonly timeoutMs: number;
  readonly signal: AbortSignal | undefined;
  /** Nobody is really waiting: this is a refresh or a poll. */
  readonly background?: boolean;
}

/** How a flight ended. `'abandoned'` means that it was called off, and not that it went wrong. */
export type Landing = 'loaded' | 'failed' | 'abandoned';

/** The error for a caller who has waited `timeoutMs` for the load of `key`. */
export function loadTimeout(key: Key, timeoutMs: number): CacheError {
  return new CacheError('ERR_CACHE_TIMEOUT', `Loading ${show(key)} took over ${timeoutMs} ms.`);
}

/** A load in progress. It is aborted once the last of its callers has left. */
export class Flight<V> {
  readonly #key: Key;
  readonly #onLanding: (landing: Landing, value?: V) => void;
  readonly #controller = new AbortController();
  readonly #result = deferred<V>();
  /** The flights that this one's loader is waiting for. */
  readonly #awaited: Flight<unknown>[] = [];
  #callers = 0;
  #landed = false;

  /** `onLanding` is called once, before any caller hears of the result. */
  constructor(key: Key, onLanding: (landing: Landing, value?: V) => void) {
    this.#key = key;
    this.#onLanding = onLanding;
    // Every caller may have left by the time the loader fails.
    this.#result.promise.catch(() => undefined);
    airborne++;
  }

  /** The flight on whose behalf the calling code runs, if any. */
  static current(): Flight<unknown> | undefined {
    return running.getStore();
  }

  /** Runs the loader. Join first: the loader may end the flight before this returns. */
  start(load: (signal: AbortSignal) => V | PromiseLike<V>): void {
    if (this.#landed) return;
    const attempt = async (): Promise<V> => load(this.#controller.signal);
    running.run(this as Flight<unknown>, attempt).then(
      (value) => {
        this.#result.resolve(value);
        this.#land('loaded', value);
      },
      (error: unknown) => {
        this.#result.reject(error);
        this.#land('failed');
      },
    );
  }

  /** Waits for the result, for as long as `patience` lasts. */
  async join({ timeoutMs, signal, background = false }: Patience): Promise<V> {
    const waiter = background ? undefined : this.#enlistWaiter();
    const mine = deferred<V>();
    const leave = (landing: Landing, reason: unknown): void => {
      stopWaiting();
      mine.reject(reason);
      if (--this.#callers === 0) this.abort(reason, landing);
    };
    const onAbort = (): void => leave('abandoned', signal?.reason);
    const onTimeout = (): void => leave('failed', loadTimeout(this.#key, timeoutMs));
    const cancelTimer = startTimer(timeoutMs, onTimeout, !background);
    const stopWaiting = (): void => {
      cancelTimer();
      signal?.removeEventListener('abort', onAbort);
    };
    signal?.addEventListener('abort', onAbort);
    this.#callers++;
    if (signal?.aborted) onAbort();
    this.#result.promise.then(mine.resolve, mine.reject);
    try {
      return await mine.promise;
    } finally {
      stopWaiting();
      if (waiter) waiter.#awaited.splice(waiter.#awaited.indexOf(this as Flight<unknown>), 1);
    }
  }

  /** Rejects every caller with `reason`, and aborts the loader's signal. */
  abort(reason: unknown, landing: Landing = 'abandoned'): void {
    if (this.#landed) return;
    this.#result.reject(reason);
    this.#land(landing);
    this.#controller.abort(reason);
  }

  /** If a loader is the caller, notes that it waits for this flight, unless that closes a circle. */
  #enlistWaiter(): Flight<unknown> | undefined {
    const waiter = running.getStore();
    if (waiter === undefined || waiter.#landed) return undefined;
    const reached = new Set([this as Flight<unknown>]);
    for (const flight of reached) for (const next of flight.#awaited) reached.add(next);
    if (reached.has(waiter)) {
      const message = `Loading ${show(this.#key)} would never end, since it waits for itself.`;
      throw new CacheError('ERR_CACHE_TIMEOUT', message);
    }
    waiter.#awaited.push(this as Flight<unknown>);
    return waiter;
  }

  #land(landing: Landing, value?: V): void {
    if (this.#landed) return;
    this.#landed = true;
    // On behalf of a landed flight, so that listeners are not taken for a loader that is waiting.
    running.run(this as Flight<unknown>, this.#onLanding, landing, value);
    // Tracking contexts slows every promise in the process, so it is on only while it is needed.
    if (--airborne === 0) running.disable();
  }
}
