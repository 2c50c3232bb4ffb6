// One loader for a key among all openers. Whoever would load first takes a lease, and the others wait
// until it ends: with the value, with the loader's error, or with nothing, and then one of them loads.
//
// A lease whose holder is dead or silent holds nobody up, and neither does one that has outlasted a
// caller's timeout. A caller relies on a refresh or a poll only as long as it would in its own opener.

import type { SharedLog } from '../../aof/sharing/shared-log.ts';
import type { Codec } from '../../codec/codec.ts';
import type { FetchRules } from '../../contract/entry-options.ts';
import { CacheError, codeOf, messageOf, type CacheErrorCode } from '../../contract/errors.ts';
import type { Key } from '../../contract/key.ts';
import { onAbort, throwIfAborted } from '../../runtime/abort.ts';
import { deferred } from '../../runtime/deferred.ts';
import { backgroundTrustMs, waitsForItself } from '../../runtime/flight.ts';
import { waitFor, type Task, type Wait } from '../../runtime/task.ts';
import type { Watcher } from './lease-watch.ts';
import { leaseName, type Ending, type Lease, type Leases, type Tenant } from './leases.ts';

/** A longer value is not written a second time for those who wait. */
const MAX_PASSED_BYTES = 16 * 1024 * 1024;

/** So much of an error's message is passed on. */
const MAX_MESSAGE_LENGTH = 8192;

/** One run of a loader. */
export interface Errand<K, V> {
  readonly key: K;
  readonly rules: FetchRules<K, V>;
  readonly signal: AbortSignal;
  /** The keys whose loaders have asked for this one, however indirectly. */
  readonly ancestors: readonly K[];
  /** Whether the entry has been written or removed since the load began. */
  isOvertaken(): boolean;
  /** Likewise, by anything but its own result. */
  isSuperseded(): boolean;
  peek(): V | undefined;
  load(): V | undefined | PromiseLike<V | undefined>;
  /** Encodes `value`. The result stores it, unless the load has been overtaken by then. */
  prepare(value: V): () => void;
  onRefused(error: unknown): void;
  /** The result is another opener's, which has seen to storing it. */
  onAnswered(): void;
  /** Another opener's load, which began later, has ended. */
  onRelieved(): void;
}

/** Sees one {@link Errand} through. */
export class SharedLoad<K extends Key, V> implements Tenant {
  readonly #log: SharedLog;
  readonly #leases: Leases<K, V>;
  readonly #errand: Errand<K, V>;
  readonly #codec: Codec<V>;
  readonly #name: string;

  constructor(log: SharedLog, leases: Leases<K, V>, codec: Codec<V>, errand: Errand<K, V>) {
    this.#codec = codec;
    this.#log = log;
    this.#leases = leases;
    this.#errand = errand;
    this.#name = leaseName(errand.key);
  }

  /** The result of the errand, or of another opener's for the same key. */
  *run(): Task<V | undefined> {
    const errand = this.#errand;
    let lapsed: Lease | undefined;
    for (;;) {
      const rival = errand.isOvertaken() ? undefined : yield* this.#claim(lapsed);
      const value = errand.isOvertaken() ? errand.peek() : undefined;
      if (value !== undefined) return value;
      if (rival === undefined) return yield* this.#load();
      const outcome = yield* this.#wait(rival);
      if (outcome === undefined || 'holder' in outcome) lapsed = outcome;
      else if (outcome.error !== undefined) throw revive(outcome.error);
      else {
        errand.onAnswered();
        return outcome.encoded && this.#codec.decode(outcome.encoded);
      }
    }
  }

  onRelieved(): void {
    this.#errand.onRelieved();
  }

  /** Takes the lease, or returns the one that is in the way. Without a turn, it loads all the same. */
  *#claim(lapsed: Lease | undefined): Task<Lease | undefined> {
    const errand = this.#errand;
    try {
      return yield* this.#inTurn(() => {
        if (errand.isOvertaken() || errand.signal.aborted) return undefined;
        const { tags = [], background = false, timeoutMs } = errand.rules;
        const rival = this.#leases.foreign(this.#name);
        const isLapsed = rival?.holder === lapsed?.holder && rival?.since === lapsed?.since;
        if (rival && !isLapsed && !rival.isOverdue && Date.now() - rival.since <= timeoutMs) {
          if (!rival.isAwaited) this.#leases.amend(this.#name, () => ({ isAwaited: true }));
          return rival;
        }
        this.#leases.take(this, errand.key, tags, background);
        return undefined;
      });
    } catch {
      // Storing the value meets the same failure, and reports it.
      return undefined;
    }
  }

  *#load(): Task<V | undefined> {
    const errand = this.#errand;
    const { signal } = errand;
    // A loader may never notice that it is not wanted.
    signal.addEventListener('abort', () => this.#releaseSoon(), { once: true });
    let value: V | undefined;
    try {
      throwIfAborted(signal);
      value = yield* waitFor(settling(errand.load()));
    } catch (error) {
      this.#releaseSoon(signal.aborted ? undefined : () => ({ error: describe(error) }));
      throw error;
    }
    try {
      if (value !== undefined && !signal.aborted && !errand.isOvertaken())
        yield* this.#store(value);
    } catch (error) {
      errand.onRefused(error);
    }
    this.#releaseSoon(() => this.#endingWith(value));
    return value;
  }

  *#store(value: V): Task {
    const store = this.#errand.prepare(value);
    yield* this.#inTurn(() => {
      if (!this.#errand.signal.aborted) store();
      this.#leases.release(this.#name, this, () => this.#endingWith(value));
    });
  }

  /** Without an ending, those who wait look at the entry, and load it if it is not there. */
  #endingWith(value: V | undefined): Ending | undefined {
    if (this.#errand.isSuperseded()) return undefined;
    if (value === undefined) return {};
    try {
      const encoded = this.#codec.encode(value);
      return encoded.length > MAX_PASSED_BYTES ? undefined : { encoded: Buffer.from(encoded) };
    } catch {
      return undefined;
    }
  }

  /** Waits for `rival`, or whichever lease takes its place, to end. Returns how, or the lease if it has lapsed. */
  *#wait(rival: Lease): Task<Ending | Lease | undefined> {
    const [errand, leases, name] = [this.#errand, this.#leases, this.#name];
    const { background = false, timeoutMs } = errand.rules;
    const ancestors = errand.ancestors.map(leaseName);
    let news = deferred();
    let isTrusted = true;
    const wake = (): void => news.resolve();
    const watcher: Watcher = {
      name,
      keepsAlive: !background,
      isNested: ancestors.length > 0,
      wake,
    };
    const distrust = (): void => {
      isTrusted = false;
      wake();
    };
    const undoings = [leases.watch.add(watcher), onAbort(errand.signal, wake)];
    if (rival.isBackground && !background)
      undoings.push(this.#log.timers.after(backgroundTrustMs(timeoutMs), distrust));
    this.#amendSoon(ancestors, ({ awaits }) => ({ awaits: [...awaits, name] }));
    try {
      for (; ; news = deferred()) {
        throwIfAborted(errand.signal);
        this.#log.refresh();
        const lease = leases.foreign(name);
        if (watcher.ending !== undefined || lease === undefined) return watcher.ending;
        if (errand.isOvertaken()) return undefined;
        if (leases.leadsTo(name, ancestors)) throw waitsForItself(errand.key);
        if (leases.watch.isGone(lease.holder) || (lease.isBackground && !(isTrusted as boolean)))
          return lease;
        yield* waitFor(settling(news.promise));
      }
    } finally {
      for (const undo of undoings) undo();
      this.#amendSoon(ancestors, ({ awaits }) => ({
        awaits: awaits.filter((each) => each !== name),
      }));
    }
  }

  #releaseSoon(ending?: () => Ending | undefined): void {
    const release = (): void => this.#leases.release(this.#name, this, ending);
    if (this.#leases.holds(this.#name, this)) this.#log.turns.soon(release, release);
  }

  #amendSoon(names: readonly string[], change: (lease: Lease) => Partial<Lease>): void {
    const amend = (): void => names.forEach((name) => this.#leases.amend(name, change));
    if (names.length > 0) this.#log.turns.soon(amend, () => undefined);
  }

  #inTurn<Result>(work: () => Result): Task<Result> {
    const { turns } = this.#log;
    return turns.task(() => turns.during(work));
  }
}

function settling<T>(result: T | PromiseLike<T>): Wait<T> {
  return { now: () => result as T, later: () => Promise.resolve(result) };
}

function describe(error: unknown): NonNullable<Ending['error']> {
  const { name } = Object(error) as { name?: unknown };
  const message = messageOf(error).slice(0, MAX_MESSAGE_LENGTH);
  return { name: typeof name === 'string' ? name : 'Error', message, code: codeOf(error) };
}

function revive({ name, message, code }: NonNullable<Ending['error']>): Error {
  if (name === 'CacheError') return new CacheError(code as CacheErrorCode, message);
  return Object.assign(new Error(message), { name }, code === undefined ? {} : { code });
}
