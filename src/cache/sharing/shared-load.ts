// One loader for a key among all openers. Whoever would load first takes a lease, and the others wait
// until it ends: with the value, with the loader's error, or with nothing, and then one of them loads.
//
// A lease whose holder is dead or silent holds nobody up, and neither does one that has outlasted a
// caller's timeout. A caller relies on a refresh or a poll only as long as it would in its own opener.

import type { Timers } from '../../aof/platform/system.ts';
import type { Codec } from '../../codec/codec.ts';
import type { FetchRules } from '../../contract/entry-options.ts';
import { CacheError, type CacheErrorCode, codeOf, messageOf } from '../../contract/errors.ts';
import type { Key } from '../../contract/key.ts';
import { onAbort, throwIfAborted } from '../../runtime/abort.ts';
import { Buffer } from '../../runtime/built-ins.ts';
import { deferred } from '../../runtime/deferred.ts';
import { backgroundTrustMs, waitsForItself } from '../../runtime/flight.ts';
import { type Task, type Wait, waitFor } from '../../runtime/task.ts';
import type { Engine } from '../engine/engine.ts';
import { Body } from '../entries/body.ts';
import type { Storage } from '../persistence/storage.ts';
import type { Ready } from '../writing/encoder.ts';
import type { Watcher } from './lease-watch.ts';
import type { Ending, Lease } from './lease.ts';
import { leaseName, type Leases, type Tenant } from './leases.ts';

/** A longer value is not written a second time for those who wait. */
const MAX_PASSED_BYTES = 16 * 1024 * 1024;

/** So much of an error's message is passed on. */
const MAX_MESSAGE_LENGTH = 8192;

/** One run of a loader. */
export interface LoadRequest<K, V> {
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
  /** Encodes `value`. Storing the result does nothing if the load has been overtaken by then. */
  prepare(value: V): Ready;
  /** Another opener is loading the key. */
  onWait(): void;
  onRefused(error: unknown): void;
  /** The result is another opener's, which has seen to storing it. */
  onAnswered(): void;
  /** Another opener's load, which began later, has ended. */
  onRelieved(): void;
}

/** Sees one {@link LoadRequest} through. */
export class SharedLoad<K extends Key, V> implements Tenant {
  declare private readonly engine: Engine<K, V>;
  declare private readonly timers: Timers;
  declare private readonly leases: Leases<K, V>;
  declare private readonly request: LoadRequest<K, V>;
  declare private readonly codec: Codec<V>;
  declare private readonly name: string;

  constructor(
    engine: Engine<K, V>,
    { timers, settings }: Storage<K, V>,
    leases: Leases<K, V>,
    request: LoadRequest<K, V>,
  ) {
    this.codec = settings.codec;
    this.engine = engine;
    this.timers = timers;
    this.leases = leases;
    this.request = request;
    this.name = leaseName(request.key);
  }

  /** The result of the request, or of another opener's for the same key. */
  *run(): Task<V | undefined> {
    const request = this.request;
    let lapsed: Lease | undefined;
    for (;;) {
      const rival = request.isOvertaken() ? undefined : yield* this.claim(lapsed);
      const value = request.isOvertaken() ? request.peek() : undefined;
      if (value !== undefined) return value;
      if (rival === undefined) return yield* this.load();
      request.onWait();
      const outcome = yield* this.wait(rival);
      if (outcome === undefined || 'holder' in outcome) lapsed = outcome;
      else if (outcome.error !== undefined) throw revive(outcome.error);
      else {
        request.onAnswered();
        return outcome.encoded && this.codec.decode(outcome.encoded);
      }
    }
  }

  onRelieved(): void {
    this.request.onRelieved();
  }

  /** Takes the lease, or returns the one that is in the way. Without the lock, it loads all the same. */
  private *claim(lapsed: Lease | undefined): Task<Lease | undefined> {
    const request = this.request;
    try {
      return yield* this.locked(() => {
        if (request.isOvertaken() || request.signal.aborted) return undefined;
        const { tags = [], background = false, timeoutMs } = request.rules;
        const rival = this.leases.foreign(this.name);
        const isLapsed = rival?.holder === lapsed?.holder && rival?.since === lapsed?.since;
        if (rival && !isLapsed && !rival.isOverdue && Date.now() - rival.since <= timeoutMs) {
          if (!rival.isAwaited) this.leases.amend(this.name, () => ({ isAwaited: true }));
          return rival;
        }
        this.leases.take(this, request.key, tags, background);
        return undefined;
      });
    } catch {
      // Storing the value meets the same failure, and reports it.
      return undefined;
    }
  }

  private *load(): Task<V | undefined> {
    const request = this.request;
    const { signal } = request;
    // A loader may never notice that it is not wanted.
    signal.addEventListener('abort', () => this.releaseSoon(), { once: true });
    let value: V | undefined;
    try {
      throwIfAborted(signal);
      value = yield* waitFor(settling(request.load()));
    } catch (error) {
      this.releaseSoon(signal.aborted ? undefined : () => ({ error: describe(error) }));
      throw error;
    }
    try {
      if (value !== undefined && !signal.aborted && !request.isOvertaken())
        yield* this.store(value);
    } catch (error) {
      request.onRefused(error);
    }
    this.releaseSoon(() => this.endingWith(value));
    return value;
  }

  private *store(value: V): Task {
    const ready = this.request.prepare(value);
    try {
      yield* this.locked(() => {
        if (!this.request.signal.aborted) ready.store();
        this.leases.release(this.name, this, () => this.endingWith(value));
      });
    } finally {
      ready.release();
    }
  }

  /** Without an ending, those who wait look at the entry, and load it if it is not there. */
  private endingWith(value: V | undefined): Ending | undefined {
    if (this.request.isSuperseded() || value instanceof Body) return undefined;
    if (value === undefined) return {};
    try {
      const encoded = this.codec.encode(value);
      return encoded.length > MAX_PASSED_BYTES ? undefined : { encoded: Buffer.from(encoded) };
    } catch {
      return undefined;
    }
  }

  /** Waits for `rival`, or whichever lease takes its place, to end. Returns how, or the lease if it has lapsed. */
  private *wait(rival: Lease): Task<Ending | Lease | undefined> {
    const [request, leases, name] = [this.request, this.leases, this.name];
    const { background = false, timeoutMs } = request.rules;
    const ancestors = request.ancestors.map(leaseName);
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
    const undoings = [leases.watch.add(watcher), onAbort(request.signal, wake)];
    if (rival.isBackground && !background)
      undoings.push(this.timers.after(backgroundTrustMs(timeoutMs), distrust));
    this.amendSoon(ancestors, ({ awaits }) => ({ awaits: [...awaits, name] }));
    try {
      for (; ; news = deferred()) {
        throwIfAborted(request.signal);
        this.engine.refresh();
        const lease = leases.foreign(name);
        if (watcher.ending !== undefined || lease === undefined) return watcher.ending;
        if (request.isOvertaken()) return undefined;
        if (leases.leadsTo(name, ancestors)) throw waitsForItself(request.key);
        if (leases.watch.isGone(lease.holder) || (lease.isBackground && !(isTrusted as boolean)))
          return lease;
        yield* waitFor(settling(news.promise));
      }
    } finally {
      for (const undo of undoings) undo();
      this.amendSoon(ancestors, ({ awaits }) => ({
        awaits: awaits.filter((each) => each !== name),
      }));
    }
  }

  private releaseSoon(ending?: () => Ending | undefined): void {
    const release = (): void => this.leases.release(this.name, this, ending);
    if (this.leases.holds(this.name, this)) this.engine.soon(release, release);
  }

  private amendSoon(names: readonly string[], change: (lease: Lease) => Partial<Lease>): void {
    const amend = (): void => names.forEach((name) => this.leases.amend(name, change));
    if (names.length > 0) this.engine.soon(amend, () => undefined);
  }

  private locked<Result>(work: () => Result): Task<Result> {
    return this.engine.whenFree(() => this.engine.locked(work));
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
