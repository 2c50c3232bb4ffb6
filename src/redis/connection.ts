// Calls to Redis through the user's client, each with a deadline, and each failure sorted into
// "it did not happen" or "it may have".

import { CacheError, messageOf } from '../contract/errors.ts';
import { realSetImmediate } from '../runtime/real-time.ts';
import { startTimer } from '../runtime/timer.ts';

/** A client from node-redis's `createClient` or `createCluster`, connected by its owner. */
export interface RedisClient {
  readonly isOpen: boolean;
  sendCommand(...args: never[]): Promise<unknown>;
}

/** A word of a command. */
export type Argument = string | Buffer;

interface CommandOptions {
  readonly abortSignal: AbortSignal;
  readonly typeMapping: unknown;
}

/** The parts of a single-node client that are used. */
export interface NodeClient {
  readonly isReady: boolean;
  readonly options?: { readonly socket?: object };
  sendCommand(args: Argument[], options: CommandOptions): Promise<unknown>;
  duplicate(overrides: object): NodeClient;
  connect(): Promise<unknown>;
  subscribe(
    channels: string[],
    listener: (message: string, channel: string) => void,
  ): Promise<void>;
  on(event: 'error', listener: () => void): unknown;
  unref(): void;
  destroy(): void;
}

interface ClusterClient {
  readonly masters: readonly unknown[];
  nodeClient(node: unknown): NodeClient | Promise<NodeClient>;
  sendCommand(
    key: string,
    isReadonly: boolean,
    args: Argument[],
    options: CommandOptions,
  ): Promise<unknown>;
}

/** Has node-redis hand over bulk strings, whose RESP type is `$`, as bytes. */
const AS_BYTES = { ['$'.charCodeAt(0)]: Buffer };

/** What node-redis throws for a command that ran out of time before it could be written. */
const WITHDRAWN = new Set(['AbortError', 'TimeoutError']);

/** What it throws for any command that it never wrote, or that Redis turned down. */
const NOT_DONE = new Set([
  ...WITHDRAWN,
  'ClientClosedError',
  'ClientOfflineError',
  'MaxCommandRedirectionsError',
  'SimpleError',
  'BlobError',
]);

/** Its refusal at `commandsQueueMaxLength` has no class of its own. */
const QUEUE_IS_FULL = 'The queue is full';

/** The user's client, whichever kind it is. */
export class Connection {
  readonly #client: RedisClient;
  readonly #timeoutMs: number;

  constructor(client: RedisClient, timeoutMs: number) {
    this.#client = client;
    this.#timeoutMs = timeoutMs;
  }

  get isCluster(): boolean {
    return 'masters' in this.#client;
  }

  /** Whether a command would be written at once, and not queued. A cluster may know only per node. */
  get isReady(): boolean {
    return this.#client.isOpen && (this.#client as Partial<NodeClient>).isReady !== false;
  }

  /** A client of some single node. */
  async anyNode(): Promise<NodeClient> {
    if (!this.isCluster) return this.#client as unknown as NodeClient;
    const cluster = this.#client as unknown as ClusterClient;
    return cluster.nodeClient(cluster.masters[Math.floor(Math.random() * cluster.masters.length)]);
  }

  /**
   * Runs a script on the node that has `keys`. Rejects with `ERR_CACHE_UNAVAILABLE` if it is known
   * not to have run, and otherwise with `ERR_CACHE_OUTCOME_UNKNOWN`.
   */
  run(script: string, keys: readonly string[], args: readonly Argument[]): Promise<unknown> {
    const command = ['EVAL', script, String(keys.length), ...keys, ...args];
    const deadline = new AbortController();
    return new Promise((resolve, reject) => {
      const expire = (): void => {
        // That withdraws a command which is still queued, and its rejection then comes first.
        deadline.abort();
        const silence = new Error(`no answer in ${this.#timeoutMs} ms`);
        realSetImmediate(() => reject(outcomeUnknown(silence)));
      };
      const cancel = startTimer(this.#timeoutMs, expire, true);
      this.#send(keys[0], command, { abortSignal: deadline.signal, typeMapping: AS_BYTES })
        .finally(cancel)
        .then(resolve, (cause: unknown) => {
          const isNotDone = NOT_DONE.has(classOf(cause)) || messageOf(cause) === QUEUE_IS_FULL;
          reject(isNotDone ? unavailable(cause) : outcomeUnknown(cause));
        });
    });
  }

  async #send(key: string, command: Argument[], options: CommandOptions): Promise<unknown> {
    return this.isCluster
      ? (this.#client as unknown as ClusterClient).sendCommand(key, false, command, options)
      : (this.#client as unknown as NodeClient).sendCommand(command, options);
  }
}

/** Whether a call failed for want of any answer, as opposed to being refused. */
export function wentUnanswered({ code, cause }: CacheError): boolean {
  return code === 'ERR_CACHE_OUTCOME_UNKNOWN' || WITHDRAWN.has(classOf(cause));
}

/** The error for a call that has changed nothing. */
export function unavailable(cause: unknown): CacheError {
  return new CacheError('ERR_CACHE_UNAVAILABLE', `Redis is unavailable: ${messageOf(cause)}`, {
    cause,
  });
}

/** The error for a write that may have been made. */
export function outcomeUnknown(cause: unknown): CacheError {
  const message = `Redis did not confirm the write, which it may or may not have made: ${messageOf(cause)}`;
  return new CacheError('ERR_CACHE_OUTCOME_UNKNOWN', message, { cause });
}

/** The errors of node-redis all have the `name` "Error". */
function classOf(error: unknown): string {
  return error instanceof Error ? error.constructor.name : '';
}
