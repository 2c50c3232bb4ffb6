// Sees each call through to its answer, across changes of owner.

import { performance } from 'node:perf_hooks';
import { setImmediate, setInterval } from 'node:timers';
import { deferred, type Deferred } from '../runtime/deferred.ts';
import { CacheError, closed, closedDuringLoad } from '../contract/errors.ts';
import type { Key } from '../contract/key.ts';
import { MAX_TIMER_MS } from '../contract/limits.ts';
import { isWrite, type Command } from './commands.ts';
import { noAnswer } from './connect.ts';
import { GetBatcher } from './get-batcher.ts';
import type { Link, LinkListener, SharedSettings } from './link.ts';
import { Loaders } from './loaders.ts';
import { Type, type ErrorInfo, type Message } from './protocol.ts';
import { MAX_PENDING_CALLS } from './session.ts';
import { MAX_MESSAGE_BYTES } from './wire.ts';

/** Calls time out this share of the timeout late, at most. One timer then serves them all. */
const SWEEP_SHARE = 1 / 8;

/** Finds a way to the owner. */
export type Connector = (settings: SharedSettings, listener: LinkListener) => Promise<Link>;

interface Call extends Deferred<Message<unknown>> {
  readonly command: Command;
  readonly message: Message<unknown>;
  readonly deadline: number;
  /** Whether the owner may have acted on it. */
  sent: boolean;
}

/** One opener's calls. Reads are sent again to a new owner; a write that may have arrived is not. */
export class Client {
  readonly loaders: Loaders;

  readonly #settings: SharedSettings;
  readonly #connector: Connector;
  readonly #gets = new GetBatcher(
    async (keys) => (await this.call(['getMany', keys])).values ?? [],
  );
  readonly #calls = new Map<number, Call>();
  #link: Link | undefined;
  #linking: Promise<void> | undefined;
  #lastId = 0;
  /** Runs while calls are waiting, and is what keeps the process alive for them. */
  #sweeper: NodeJS.Timeout | undefined;
  #pinging = false;
  #closed = false;

  constructor(settings: SharedSettings, connector: Connector) {
    this.#settings = settings;
    this.#connector = connector;
    this.loaders = new Loaders((message) => this.#link?.send(message));
  }

  get isOwner(): boolean {
    return this.#link?.isOwner ?? false;
  }

  /** Resolves once there is an owner to talk to. */
  link(): Promise<void> {
    return (this.#linking ??= this.#connect().finally(() => (this.#linking = undefined)));
  }

  /** An id for `call`. */
  nextId(): number {
    return (this.#lastId = (this.#lastId % 0xffff_ffff) + 1);
  }

  /** The value of a checked key. */
  get(key: Key): Promise<unknown> {
    return this.#gets.get(key);
  }

  /** Sends `[command, ...arguments]`, and resolves to the owner's reply. */
  call(
    data: [Command, ...unknown[]],
    values?: readonly unknown[],
    id = this.nextId(),
  ): Promise<Message<unknown>> {
    this.#gets.flush();
    this.#assertTakesCalls();
    const [command] = data;
    const { promise, resolve, reject } = deferred<Message<unknown>>();
    // A load takes as long as it takes, so long as the owner answers pings.
    const deadline = command === 'fetch' ? Infinity : performance.now() + this.#settings.timeoutMs;
    const message = { type: Type.Call, id, data, values };
    const call = { promise, resolve, reject, command, message, deadline, sent: false };
    if (this.#calls.set(id, call).size === 1) this.#keepAlive();
    if (this.#link === undefined) this.#relink();
    else this.#send(call, this.#link);
    return promise;
  }

  /** Stops waiting for the `fetch` with this id. */
  cancel(id: number, reason: unknown): void {
    this.#take(id)?.reject(reason);
    this.#link?.send({ type: Type.Cancel, id });
  }

  /** Aborts fetches, waits for the other calls, and lets go of the owner or of the cache. */
  async close(): Promise<void> {
    this.#gets.flush();
    this.#closed = true;
    const reason = closedDuringLoad();
    this.#cancelFetches(reason);
    this.loaders.abandon(reason);
    await Promise.allSettled(Array.from(this.#calls.values(), ({ promise }) => promise));
    await this.#linking?.catch(() => undefined);
    clearInterval(this.#sweeper);
    await this.#link?.close();
  }

  #assertTakesCalls(): void {
    if (this.#closed) throw closed();
    const backlogBytes = this.#link?.backlogBytes ?? 0;
    if (this.#calls.size < MAX_PENDING_CALLS && backlogBytes < MAX_MESSAGE_BYTES) return;
    const message = `Too much is waiting for the owner: ${this.#calls.size} calls, ${backlogBytes} bytes.`;
    throw new CacheError('ERR_CACHE_UNAVAILABLE', message);
  }

  #send(call: Call, link: Link): void {
    try {
      call.sent = true;
      link.send(call.message);
    } catch (error) {
      this.#take(call.message.id)?.reject(error);
    }
  }

  #take(id: number): Call | undefined {
    const call = this.#calls.get(id);
    if (this.#calls.delete(id) && this.#calls.size === 0) this.#sweeper?.unref();
    return call;
  }

  async #connect(): Promise<void> {
    let isCurrent = true;
    const lose = (saidGoodbye: boolean): void => {
      if (isCurrent) this.#lose(saidGoodbye);
      isCurrent = false;
    };
    const link = await this.#connector(this.#settings, {
      onMessage: (message) => (message.type === Type.Goodbye ? lose(true) : this.#receive(message)),
      onUndelivered: ({ type, id }) => {
        const call = isCurrent && type === Type.Call ? this.#calls.get(id) : undefined;
        if (call !== undefined) call.sent = false;
      },
      onClose: () => lose(false),
    });
    this.#link = link;
    for (const call of [...this.#calls.values()]) if (!call.sent) this.#send(call, link);
  }

  #relink(): void {
    if (this.#linking !== undefined) return;
    // With no call to tell, the next one tries again and finds out.
    this.link().catch((error: unknown) => {
      for (const id of [...this.#calls.keys()]) this.#take(id)?.reject(error);
    });
  }

  #lose(saidGoodbye: boolean): void {
    void this.#link?.close();
    this.#link = undefined;
    this.loaders.abandon(new CacheError('ERR_CACHE_UNAVAILABLE', 'The owner has gone.'));
    for (const [id, call] of this.#calls) {
      if (!saidGoodbye && mayHaveWritten(call)) this.#take(id)?.reject(unknownOutcome('died'));
      call.sent = false;
    }
    if (!this.#closed || this.#calls.size > 0) this.#relink();
  }

  #receive(message: Message<unknown>): void {
    const { type, id, data, fault } = message;
    if (type === Type.Load) this.loaders.start(message);
    else if (type === Type.Abort) this.loaders.abort(id);
    else if (type === Type.Failure) this.#take(id)?.reject(this.loaders.revive(data as ErrorInfo));
    else if (fault !== undefined) this.#take(id)?.reject(fault);
    else this.#take(id)?.resolve(message);
  }

  #keepAlive(): void {
    const periodMs = Math.min(this.#settings.timeoutMs * SWEEP_SHARE, MAX_TIMER_MS);
    // Sweeping after the poll phase gives answers that waited out a blocked event loop their turn.
    (this.#sweeper ??= setInterval(() => setImmediate(() => this.#sweep()), periodMs)).ref();
  }

  #sweep(): void {
    const now = performance.now();
    let isFetching = false;
    for (const [id, call] of this.#calls) {
      isFetching ||= call.command === 'fetch';
      if (call.deadline > now) continue;
      this.#take(id);
      call.reject(
        mayHaveWritten(call) ? unknownOutcome('did not answer') : noAnswer(this.#settings),
      );
    }
    if (isFetching && !this.#pinging) void this.#ping();
    if (this.#calls.size > 0) return;
    clearInterval(this.#sweeper);
    this.#sweeper = undefined;
  }

  async #ping(): Promise<void> {
    this.#pinging = true;
    try {
      await this.call(['ping']);
    } catch (error) {
      this.#cancelFetches(error);
    }
    this.#pinging = false;
  }

  #cancelFetches(reason: unknown): void {
    for (const [id, { command }] of this.#calls) if (command === 'fetch') this.cancel(id, reason);
  }
}

function mayHaveWritten({ sent, command }: Call): boolean {
  return sent && isWrite(command);
}

function unknownOutcome(problem: string): CacheError {
  const message = `The owner ${problem} before it confirmed the write, which it may or may not have made.`;
  return new CacheError('ERR_CACHE_OUTCOME_UNKNOWN', message);
}
