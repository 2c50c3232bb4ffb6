// ioredis, and its fork iovalkey.
//
// They keep a command until it is answered: queued through an outage, and sent again after a lost
// connection. An `increment` could then count twice, and a write that timed out long ago could undo
// a later delete. Nothing takes a command back, so each is given a guard, which decides at the
// moment of writing whether the command goes out or a harmless one in its place.

import { deferred } from '../../runtime/deferred.ts';
import {
  anyOf,
  replyCode,
  Unsent,
  type Argument,
  type Driver,
  type Evaluation,
  type SubscriberConnection,
} from './driver.ts';

interface Command {
  readonly promise: Promise<unknown>;
  reject: (error: unknown) => void;
  toWritable: (socket: unknown) => string | Buffer;
}

/** The parts of a `Redis` or a `Cluster` that are used. */
export interface Ioredis {
  readonly status: string;
  readonly isCluster?: boolean;
  readonly options: { readonly keyPrefix?: string | Buffer; readonly role?: string };
  readonly stream?: { unref(): void };
  readonly callBuffer: (this: object, name: string, args: Argument[]) => unknown;
  sendCommand(command: Command): unknown;
  connect(): Promise<unknown>;
  disconnect(): void;
  duplicate(overrides: object): Ioredis;
  subscribe(channels: string[]): Promise<unknown>;
  on(event: string, listener: (channel: string) => void): unknown;
  off(event: string, listener: () => void): unknown;
  nodes?(role: 'master'): Ioredis[];
  refreshSlotsCache?(): void;
}

/** The client expects one reply for each write. This needs no permission beyond the tier's. */
const EMPTY_SCRIPT = '*3\r\n$4\r\nEVAL\r\n$0\r\n\r\n$1\r\n0\r\n';

/** The statuses of a client that has been made a moment ago. */
const STARTING = ['wait', 'connecting', 'connect'];

/** No timer, queue or second connection of the subscriber may keep the process alive. */
const SUBSCRIBER_OPTIONS = {
  lazyConnect: true,
  enableReadyCheck: false,
  retryStrategy: null,
  sentinelRetryStrategy: null,
  failoverDetector: false,
  socketTimeout: undefined,
  disconnectTimeout: 0,
};

/**
 * An `EVAL` of the client's own `Command` class, which cannot be imported from here. It is made for
 * a stand-in without options, and so gets no prefix and joins no automatic pipeline.
 */
export function evalCommand(client: Ioredis, args: Argument[]): Command {
  const standIn = { options: {}, sendCommand: (command: Command) => command };
  return client.callBuffer.call(standIn, 'eval', args) as Command;
}

/** Drives ioredis or iovalkey: one server, Sentinel or Cluster. */
export class IoredisDriver implements Driver {
  readonly tracksKeys = false;
  readonly #client: Ioredis;

  constructor(client: Ioredis) {
    this.#client = client;
  }

  get isCluster(): boolean {
    return this.#client.isCluster === true;
  }

  get keyPrefix(): string | Buffer {
    return this.#client.options.keyPrefix ?? '';
  }

  get isReady(): boolean {
    return this.#client.status === 'ready';
  }

  connecting(signal: AbortSignal): Promise<void> | undefined {
    const client = this.#client;
    if (!STARTING.includes(client.status)) return undefined;
    // With `lazyConnect`, the first command would do this.
    if (client.status === 'wait') client.connect().catch(() => undefined);
    const { promise, resolve } = deferred();
    const events = ['ready', 'close'];
    const end = (): void => resolve();
    for (const event of events) client.on(event, end);
    signal.addEventListener('abort', end);
    return promise.then(() => events.forEach((event) => client.off(event, end)));
  }

  async evaluate({ script, keys, args }: Evaluation, signal: AbortSignal): Promise<unknown> {
    const command = evalCommand(this.#client, [script, String(keys.length), ...keys, ...args]);
    const { reject, toWritable } = command;
    /** `'out'` is written and unanswered. A redirect makes it `'due'` again. */
    let state = 'due' as 'due' | 'out' | 'over';
    const fail = (error: unknown): void => {
      reject(state === 'due' ? new Unsent(error) : error);
      state = 'over';
    };
    command.toWritable = (socket) => {
      if (state === 'out') fail(new Error('the connection was lost'));
      if (state === 'over') return EMPTY_SCRIPT;
      state = 'out';
      return toWritable.call(command, socket);
    };
    command.reject = fail;
    signal.addEventListener('abort', () => state === 'due' && fail(signal.reason));
    this.#client.sendCommand(command);

    // A cluster has put its retries there. It keeps only the retries that cannot repeat or reorder
    // a write.
    const retry = command.reject;
    command.reject = (error) => {
      if (state === 'out' && ['MOVED', 'ASK'].includes(replyCode(error) ?? '')) state = 'due';
      if (state === 'due' && !signal.aborted) retry.call(command, error);
      else fail(error);
    };
    return command.promise;
  }

  rediscover(): void {
    if (this.isReady) this.#client.refreshSlotsCache?.();
  }

  newSubscriber(onLoss: () => void): Promise<SubscriberConnection> {
    const masters = this.#client.nodes?.('master');
    const subscriber = (masters ? anyOf(masters) : this.#client).duplicate(SUBSCRIBER_OPTIONS);
    subscriber.on('error', () => undefined);
    subscriber.on('end', onLoss);
    subscriber.on('connect', () => subscriber.stream?.unref());
    return Promise.resolve({
      async subscribe(channels, onMessage) {
        subscriber.on('message', onMessage);
        await subscriber.connect();
        await subscriber.subscribe(channels);
      },
      close: () => subscriber.disconnect(),
    });
  }
}
