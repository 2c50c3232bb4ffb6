// One loader for a key among all openers. Whoever would load first takes a lease, and the others wait
// until it ends: with the value, with the loader's error, or with nothing, and then one of them loads.
//
// A lease that is not renewed, or whose holder is dead, or that is older than a caller's timeout,
// holds nobody up.

import type { SharedLog } from '../../aof/sharing/shared-log.ts';
import type { FetchRules } from '../../contract/entry-options.ts';
import { CacheError, codeOf, messageOf, type CacheErrorCode } from '../../contract/errors.ts';
import type { Key } from '../../contract/key.ts';
import { throwIfAborted } from '../../runtime/abort.ts';
import { waitsForItself } from '../../runtime/flight.ts';
import { waitFor, type Task, type Wait } from '../../runtime/task.ts';
import { leaseName, type Ending, type Lease, type Leases, type Watcher } from './leases.ts';

/** Four renewals. */
const LAPSE_MS = 2000;

/** How often a waiter looks at the log, and asks whether the holder lives. */
const LOOK_MS = { first: 1, most: 16 };
const DOUBT_MS = 100;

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
  peek(): V | undefined;
  load(): V | undefined | PromiseLike<V | undefined>;
  /** Encodes `value`. The result stores it, unless the load has been overtaken by then. */
  prepare(value: V): () => void;
  onRefused(error: unknown): void;
}

/** Sees one {@link Errand} through. */
export class SharedLoad<K extends Key, V> {
  readonly #log: SharedLog;
  readonly #leases: Leases<K, V>;
  readonly #errand: Errand<K, V>;
  readonly #name: string;

  constructor(log: SharedLog, leases: Leases<K, V>, errand: Errand<K, V>) {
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
      if (outcome && 'error' in outcome) {
        if (outcome.error === null) return undefined;
        throw revive(outcome.error);
      }
      lapsed = outcome;
    }
  }

  /** Takes the lease, or returns the one that is in the way. Without a turn, it loads all the same. */
  *#claim(lapsed: Lease | undefined): Task<Lease | undefined> {
    const errand = this.#errand;
    try {
      return yield* this.#inTurn(() => {
        if (errand.isOvertaken() || errand.signal.aborted) return undefined;
        const rival = this.#leases.foreign(this.#name);
        if (rival && (rival.holder !== lapsed?.holder || rival.since !== lapsed.since))
          return rival;
        this.#leases.take(this, errand.key, errand.rules.tags ?? []);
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
      this.#releaseSoon(signal.aborted ? undefined : { error: describe(error) });
      throw error;
    }
    try {
      if (value !== undefined && !signal.aborted && !errand.isOvertaken())
        yield* this.#store(value);
    } catch (error) {
      errand.onRefused(error);
    }
    this.#releaseSoon(value === undefined ? { error: null } : undefined);
    return value;
  }

  *#store(value: V): Task {
    const store = this.#errand.prepare(value);
    yield* this.#inTurn(() => {
      if (!this.#errand.signal.aborted) store();
      this.#leases.release(this.#name, this);
    });
  }

  /** Waits for `rival` to end. Returns how, or the lease if it has lapsed. */
  *#wait(rival: Lease): Task<Ending | Lease | undefined> {
    const [errand, leases, name] = [this.#errand, this.#leases, this.#name];
    if (Date.now() - rival.since > errand.rules.timeoutMs) return rival;
    const { timers, directory } = this.#log;
    const watcher: Watcher = {};
    const unwatch = leases.watch(name, watcher);
    const ancestors = errand.ancestors.map(leaseName);
    this.#amendSoon(ancestors, ({ awaits }) => ({ awaits: [...awaits, name] }));
    try {
      let [seen, seenAt, askedAt] = [rival, timers.nowMs(), -Infinity];
      for (let pauseMs = LOOK_MS.first; ; pauseMs = Math.min(2 * pauseMs, LOOK_MS.most)) {
        throwIfAborted(errand.signal);
        this.#log.refresh();
        const [lease, now] = [leases.foreign(name), timers.nowMs()];
        if (errand.isOvertaken()) return undefined;
        if (watcher.ending !== undefined || lease === undefined) return watcher.ending;
        if (leases.leadsTo(name, ancestors)) throw waitsForItself(errand.key);
        if (lease.renewals !== seen.renewals || lease.since !== seen.since)
          [seen, seenAt] = [lease, now];
        if (now - seenAt > LAPSE_MS) return lease;
        if (now - askedAt >= DOUBT_MS) {
          askedAt = now;
          if (!(yield* directory.seat.isLive(lease.holder))) return lease;
        }
        yield* waitFor(this.#pause(pauseMs));
      }
    } finally {
      unwatch();
      this.#amendSoon(ancestors, ({ awaits }) => ({
        awaits: awaits.filter((each) => each !== name),
      }));
    }
  }

  #releaseSoon(ending?: Ending): void {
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

  /** Nobody waits for a refresh or a poll, so they keep no process alive. */
  #pause(ms: number): Wait<void> {
    const { timers } = this.#log;
    const later = (): Promise<void> => new Promise((resolve) => timers.after(ms, resolve));
    return this.#errand.rules.background ? { ...timers.pause(ms), later } : timers.pause(ms);
  }
}

function settling<T>(result: T | PromiseLike<T>): Wait<T> {
  return { now: () => result as T, later: () => Promise.resolve(result) };
}

function describe(error: unknown): Ending['error'] {
  const { name } = Object(error) as { name?: unknown };
  const message = messageOf(error).slice(0, MAX_MESSAGE_LENGTH);
  return { name: typeof name === 'string' ? name : 'Error', message, code: codeOf(error) };
}

function revive({ name, message, code }: NonNullable<Ending['error']>): Error {
  if (name === 'CacheError') return new CacheError(code as CacheErrorCode, message);
  return Object.assign(new Error(message), { name }, code === undefined ? {} : { code });
}
