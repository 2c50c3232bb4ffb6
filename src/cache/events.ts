import { badOption, checkFunction } from '../contract/checks.ts';
import { asError, CacheError } from '../contract/errors.ts';
import { errorPublisher } from '../runtime/diagnostics.ts';
import { warn } from '../runtime/warnings.ts';

/** Why an entry left the cache. */
export type RemovalReason = 'deleted' | 'replaced' | 'evicted' | 'expired' | 'cleared';

/** The events of a cache, each with the arguments of its listeners. */
export interface CacheEvents<K, V> {
  /** An entry was stored. */
  set: [event: { key: K; value: V; replaced: boolean }];
  /** An entry left. `value` is `undefined` only if it could not be read from the log. */
  remove: [event: { key: K; value: V; reason: RemovalReason }];
  /** The cache was cleared. */
  clear: [];
  /** Compaction has deleted a part of the log. */
  compact: [];
  /** Background work failed, or a listener threw. */
  error: [error: Error & { code?: unknown }];
}

/** The name of an event. */
export type EventName = keyof CacheEvents<never, never>;

const EVENT_NAMES: readonly EventName[] = ['set', 'remove', 'clear', 'compact', 'error'];

/**
 * A transaction's events, and the listeners' answers to those, are always delivered. What follows from
 * the answers in turn is bounded, by far more than real dependencies need.
 */
const MAX_CASCADE = { events: 100_000, perFreeEvent: 10 };

interface Subscription {
  readonly listener: (...args: never) => unknown;
  readonly once: boolean;
}

/** The side of {@link Events} that users have. */
export type Listeners = Pick<Events<never, never>, 'on' | 'off'>;

/** Holds events back until the cache is consistent again, and then delivers them in order. */
export class Events<K, V> {
  /** Whether `set` or `remove` has a listener. Writes do no work for events until then. */
  watchesEntries = false;
  /** By which diagnostics tell one cache from another. */
  declare readonly directory: string | undefined;

  /** The arrays are replaced, never changed, so a delivery is not disturbed by `on` or `off`. */
  private readonly subscriptions = new Map<EventName, readonly Subscription[]>();
  private pending: (() => void)[] = [];
  private delivering = false;

  constructor(directory?: string) {
    this.directory = directory;
  }

  on(name: EventName, listener: Subscription['listener'], once: boolean): void {
    if (!EVENT_NAMES.includes(name))
      throw badOption('The event', `one of ${EVENT_NAMES.join(', ')}`, name);
    checkFunction('The listener', listener);
    this.subscribe(name, [...this.listening(name), { listener, once }]);
  }

  off(name: EventName, listener: Subscription['listener']): void {
    const last = this.listening(name).findLast((each) => each.listener === listener);
    if (last !== undefined) this.unsubscribe(name, last);
  }

  /** Whether no event waits, or is being delivered. */
  get isIdle(): boolean {
    return this.pending.length === 0 && !this.delivering;
  }

  has(name: EventName): boolean {
    return this.listening(name).length > 0;
  }

  /** Queues an event for the next `deliver`. */
  queue<Name extends EventName>(name: Name, ...args: CacheEvents<K, V>[Name]): void {
    if (this.has(name)) this.pending.push(() => this.emit(name, ...args));
  }

  /** Has `deliver` run `task` in its turn among the events. */
  queueTask(task: (() => void) | undefined): void {
    if (task !== undefined) this.pending.push(task);
  }

  /** Queues a failure that no caller is there to be told of. */
  queueError(thrown: unknown): void {
    this.queueTask(errorPublisher(this.directory, thrown));
    if (this.has('error')) this.queue('error', asError(thrown));
    else warn(thrown, this);
  }

  /** Delivers what is queued, and whatever the listeners cause in turn. */
  deliver(): void {
    if (this.pending.length === 0 || this.delivering) return;
    this.delivering = true;
    try {
      this.deliverGenerations();
    } finally {
      this.delivering = false;
    }
  }

  private deliverGenerations(): void {
    let allowance = MAX_CASCADE.events;
    for (let generation = 0; this.pending.length > 0; generation++) {
      const events = this.pending;
      this.pending = [];
      allowance += events.length * (generation < 2 ? MAX_CASCADE.perFreeEvent : -1);
      for (const event of events) {
        event();
        if (generation > 0 && this.pending.length > allowance) return this.breakLoop();
      }
    }
  }

  /** Calls the listeners at once. Only for a task that `deliver` is running. */
  emit<Name extends EventName>(name: Name, ...args: CacheEvents<K, V>[Name]): void {
    const listening = this.listening(name);
    if (name === 'error' && listening.length === 0) warn(args[0], this);
    for (const subscription of listening) {
      if (subscription.once) this.unsubscribe(name, subscription);
      try {
        const result = subscription.listener(...(args as never));
        if (result instanceof Promise) result.catch((e: unknown) => this.failLater(name, e));
      } catch (thrown) {
        this.fail(name, thrown);
      }
    }
  }

  private fail(name: EventName, thrown: unknown): void {
    if (name === 'error') warn(thrown, this);
    else this.queueError(thrown);
  }

  private failLater(name: EventName, thrown: unknown): void {
    this.fail(name, thrown);
    this.deliver();
  }

  private breakLoop(): void {
    const message =
      'Listeners kept answering their own changes to the cache, so events were dropped.';
    const error = new CacheError('ERR_CACHE_TOO_LARGE', message);
    errorPublisher(this.directory, error)?.();
    this.emit('error', error);
    this.pending = [];
  }

  private listening(name: EventName): readonly Subscription[] {
    return this.subscriptions.get(name) ?? [];
  }

  private unsubscribe(name: EventName, subscription: Subscription): void {
    const others = this.listening(name).filter((each) => each !== subscription);
    this.subscribe(name, others);
  }

  private subscribe(name: EventName, subscriptions: readonly Subscription[]): void {
    this.subscriptions.set(name, subscriptions);
    this.watchesEntries = this.has('set') || this.has('remove');
  }
}
