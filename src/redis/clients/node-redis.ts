import { messageOf } from '../../contract/errors.ts';
import { Buffer } from '../../runtime/built-ins.ts';
import {
  anyOf,
  Unsent,
  type Argument,
  type Driver,
  type Evaluation,
  type SubscriberConnection,
} from './driver.ts';

interface Options {
  readonly socket?: object;
  readonly keyPrefix?: string | Buffer;
  readonly clientSideCache?: unknown;
  readonly emitInvalidate?: boolean;
}

/** The parts of the result of `createClient` that are used. */
export interface NodeRedisClient {
  readonly isOpen: boolean;
  readonly isReady: boolean;
  readonly options?: Options;
  sendCommand(args: Argument[], options?: object): Promise<unknown>;
  duplicate(overrides: object): NodeRedisClient;
  connect(): Promise<unknown>;
  subscribe(
    channels: string[],
    listener: (message: string, channel: string) => void,
  ): Promise<void>;
  on(event: 'error', listener: () => void): unknown;
  unref(): void;
  destroy(): void;
}

interface ClusterNode {
  readonly client?: NodeRedisClient;
}

/** The parts of the result of `createCluster` that are used. The last two have no public form. */
export interface NodeRedisCluster {
  readonly isOpen: boolean;
  readonly isReady?: boolean;
  readonly masters: readonly ClusterNode[];
  nodeClient(node: ClusterNode): Promise<NodeRedisClient>;
  sendCommand(
    key: string,
    isReadonly: boolean,
    args: Argument[],
    options: object,
  ): Promise<unknown>;
  readonly _options?: Options;
  readonly _slots: { rediscover(startWith: NodeRedisClient): Promise<void> };
}

/** These take the place of the user's own. Bulk strings, whose RESP type is `$`, come as bytes. */
const COMMAND_OPTIONS = {
  typeMapping: { ['$'.charCodeAt(0)]: Buffer },
  timeout: undefined,
  asap: false,
};

/** How the messages start for a command that was never written, or only redirected. */
const UNSENT = [
  'The command was aborted',
  'The client is closed',
  'The client is offline',
  'The queue is full',
  'Too many Cluster redirections',
  'Cannot find node',
  'Command timeout during maintenance. Waited to write',
];

/** Drives node-redis 5 or 6. */
export class NodeRedisDriver implements Driver {
  readonly #client: NodeRedisClient | NodeRedisCluster;

  constructor(client: NodeRedisClient | NodeRedisCluster) {
    this.#client = client;
  }

  get isCluster(): boolean {
    return 'masters' in this.#client;
  }

  get keyPrefix(): string | Buffer {
    return this.#options?.keyPrefix ?? '';
  }

  get tracksKeys(): boolean {
    return Boolean(this.#options?.clientSideCache ?? this.#options?.emitInvalidate);
  }

  get #options(): Options | undefined {
    const client = this.#client;
    return 'masters' in client ? client._options : client.options;
  }

  get isReady(): boolean {
    return this.#client.isOpen && this.#client.isReady !== false;
  }

  connecting(): undefined {
    return undefined;
  }

  async evaluate({ script, keys, args }: Evaluation, signal: AbortSignal): Promise<unknown> {
    const client = this.#client;
    const command = ['EVAL', script, String(keys.length), ...keys, ...args];
    const options = { ...COMMAND_OPTIONS, abortSignal: signal };
    try {
      return await ('masters' in client
        ? client.sendCommand(keys[0], false, command, options)
        : client.sendCommand(command, options));
    } catch (error) {
      throw UNSENT.some((start) => messageOf(error).startsWith(start)) ? new Unsent(error) : error;
    }
  }

  /** By itself, version 5 never looks beyond a dead master, and 6 not beyond a frozen one. */
  rediscover(): void {
    const cluster = this.#client;
    if (!('masters' in cluster)) return;
    // There is one discovery at a time, so it must not begin at a node that will never answer.
    const answers = cluster.masters.flatMap(({ client }) =>
      client?.isReady ? [client.sendCommand(['EVAL', 'return', '0']).then(() => client)] : [],
    );
    Promise.any(answers)
      .then((client) => (cluster.isOpen ? cluster._slots.rediscover(client) : undefined))
      .catch(() => undefined);
  }

  async newSubscriber(onLoss: () => void): Promise<SubscriberConnection> {
    const client = this.#client;
    const node = 'masters' in client ? await client.nodeClient(anyOf(client.masters)) : client;
    // The client's own timers, for reconnecting and for pings, would keep the process alive.
    const socket = { ...node.options?.socket, reconnectStrategy: false };
    // It must not share the client's own cache either, which a connection empties as it closes.
    const subscriber = node.duplicate({
      socket,
      pingInterval: 0,
      clientSideCache: undefined,
      emitInvalidate: false,
    });
    subscriber.on('error', onLoss);
    subscriber.unref();
    return {
      async subscribe(channels, onMessage) {
        await subscriber.connect();
        await subscriber.subscribe(channels, (_, channel) => onMessage(channel));
      },
      close() {
        try {
          subscriber.destroy();
        } catch {
          // It has closed by itself.
        }
      },
    };
  }
}
