// A client's side of `fetch`: runs its callers' loaders when the owner asks for them.

import { randomUUID } from 'node:crypto';
import type { Loader, TtlRule } from '../contract/entry-options.ts';
import { Flight } from '../runtime/flight.ts';
import { Waits } from '../runtime/waits.ts';
import type { Key } from '../contract/key.ts';
import { warn } from '../runtime/warnings.ts';
import {
  describeError,
  reviveError,
  Type,
  type ErrorInfo,
  type LoadResult,
  type Message,
} from './protocol.ts';

/** Failures come back at once, so only the last few need to be found again. */
const ERRORS_KEPT = 64;

const UNWANTED = new DOMException('Nobody is waiting for the value any more.', 'AbortError');

/** One waiting `fetch`. */
export interface Offer {
  readonly key: Key;
  readonly loader: Loader;
  readonly ttl: TtlRule<Key, unknown> | undefined;
  /** Ends the call with a value that its own loader gave, and that cannot be sent. */
  readonly keepToItself: (value: unknown) => void;
}

/** The loaders of one client. */
export class Loaders {
  /** By call id. */
  readonly offers = new Map<number, Offer>();

  readonly #send: (message: Message<unknown>) => void;
  readonly #running = new Map<number, Flight<unknown>>();
  readonly #ids = new WeakMap<Waits, number>();
  readonly #errors = new Map<string, unknown>();

  constructor(send: (message: Message<unknown>) => void) {
    this.#send = send;
  }

  /** The id of the load on whose behalf the calling code runs, if any. */
  currentId(): number | undefined {
    const waits = Waits.current();
    return waits && this.#ids.get(waits);
  }

  /** Acts on a `Load` message. */
  start({ id, data, values }: Message<unknown>): void {
    const offer = this.offers.get(data as number);
    if (offer === undefined) return this.#answer(id, { outcome: 'declined' });
    const { key, loader } = offer;
    const flight = new Flight<unknown>(key, {});
    this.#running.set(id, flight);
    this.#ids.set(flight.waits, id);
    const patience = { timeoutMs: Infinity, signal: undefined, background: true };
    flight
      .join(patience, (signal) => loader({ key, signal, previous: values?.[0] }))
      .then(
        (value) => this.#finish(id, flight) && this.#deliver(id, offer, value),
        (error: unknown) => this.#finish(id, flight) && this.#fail(id, error),
      );
  }

  /** Aborts one load. */
  abort(id: number, reason: unknown = UNWANTED): void {
    const flight = this.#running.get(id);
    this.#running.delete(id);
    flight?.abort(reason);
  }

  /** Aborts every load, and gives each back to the owner if there still is one. */
  abandon(reason: unknown): void {
    for (const id of [...this.#running.keys()]) {
      this.abort(id, reason);
      this.#answer(id, { outcome: 'declined' });
    }
  }

  /** The error that was described: the very one, if a loader of this client threw it. */
  revive(info: ErrorInfo): unknown {
    const { token = '' } = info;
    return this.#errors.has(token) ? this.#errors.get(token) : reviveError(info);
  }

  /** Returns whether the owner still wants to hear of the load. */
  #finish(id: number, flight: Flight<unknown>): boolean {
    this.#ids.delete(flight.waits);
    return this.#running.get(id) === flight && this.#running.delete(id);
  }

  #deliver(id: number, offer: Offer, value: unknown): void {
    try {
      const ttlMs = value === undefined ? undefined : offer.ttl?.(value, offer.key);
      this.#answer(id, { outcome: 'loaded', ttlMs }, value);
    } catch (error) {
      warn(error);
      offer.keepToItself(value);
      this.#answer(id, { outcome: 'declined' });
    }
  }

  #fail(id: number, error: unknown): void {
    const token = randomUUID();
    this.#errors.set(token, error);
    for (const oldest of this.#errors.keys()) {
      if (this.#errors.size <= ERRORS_KEPT) break;
      this.#errors.delete(oldest);
    }
    this.#answer(id, { outcome: 'failed', error: describeError(error, token) });
  }

  #answer(id: number, data: LoadResult, value?: unknown): void {
    this.#send({ type: Type.Loaded, id, data, values: [value] });
  }
}
