import type { Connection, NodeClient } from './connection.ts';

/**
 * Says at once that a stream has grown, through Pub/Sub on a connection of its own. It only saves
 * time: what it misses, the next heartbeat finds.
 */
export class Doorbell {
  readonly #connection: Connection;
  readonly #channels: string[];
  readonly #ring: (shard: number) => void;
  #subscriber: NodeClient | undefined;
  #isConnecting = false;
  #isStopped = false;

  /** `channels` has one name for each shard. */
  constructor(connection: Connection, channels: string[], ring: (shard: number) => void) {
    this.#connection = connection;
    this.#channels = channels;
    this.#ring = ring;
  }

  /** Unless it is connected or connecting: connects, and resolves to whether that worked. */
  connect(): Promise<boolean> | undefined {
    if (this.#isConnecting || this.#subscriber !== undefined) return undefined;
    this.#isConnecting = true;
    return this.#subscribe()
      .catch(() => this.#hangUp())
      .then(() => {
        this.#isConnecting = false;
        return this.#subscriber !== undefined;
      });
  }

  stop(): void {
    this.#isStopped = true;
    this.#hangUp();
  }

  async #subscribe(): Promise<void> {
    // Any node will do, since a cluster passes what is published to all of them.
    const node = await this.#connection.anyNode();
    if (this.#isStopped) return;
    // The client's own timers, for reconnecting and for pings, would keep the process alive.
    const socket = { ...node.options?.socket, reconnectStrategy: false };
    const subscriber = (this.#subscriber = node.duplicate({ socket, pingInterval: 0 }));
    subscriber.on('error', () => subscriber === this.#subscriber && this.#hangUp());
    subscriber.unref();
    await subscriber.connect();
    await subscriber.subscribe(this.#channels, (_, name) =>
      this.#ring(this.#channels.indexOf(name)),
    );
  }

  #hangUp(): void {
    const subscriber = this.#subscriber;
    this.#subscriber = undefined;
    try {
      subscriber?.destroy();
    } catch {
      // It has closed by itself.
    }
  }
}
