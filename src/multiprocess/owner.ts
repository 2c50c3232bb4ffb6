import type { Socket } from 'node:net';
import { setImmediate } from 'node:timers';
import { setTimeout as sleep } from 'node:timers/promises';
import { onExit } from '../runtime/exit.ts';
import type { Lock } from '../aof/locking/lock.ts';
import { deferred } from '../runtime/deferred.ts';
import { codeOf } from '../contract/errors.ts';
import { Cache } from '../index.ts';
import { warn } from '../runtime/warnings.ts';
import { Channel } from './channel.ts';
import type { Hello, Link, LinkListener, SharedSettings } from './link.ts';
import { PROTOCOL_VERSION, Type, type Message } from './protocol.ts';
import { Session, type Service } from './session.ts';
import { SharedLoads } from './shared-loads.ts';

/** A dying owner frees its two locks one after the other. */
const LOCKED_RETRY_DELAYS_MS = [10, 40];

/** How long `close` waits for clients to read their last answers and hang up. */
const FAREWELL_MS = 500;

/** The owner's own calls need no I/O. After this many, it lets the event loop serve the others. */
const CALLS_PER_TURN = 128;

/** The opener that holds the cache and serves the others. It is also its own first client. */
export class Owner implements Link {
  readonly isOwner = true;
  readonly backlogBytes = 0;

  readonly #settings: SharedSettings;
  readonly #lock: Lock;
  readonly #service: Service;
  readonly #own: Session;
  readonly #clients = new Map<Channel<unknown>, Session>();
  readonly #forgetExit: () => void;
  #stopListening: (() => void) | undefined;
  #onDeserted: (() => void) | undefined;
  #replies = 0;

  private constructor(settings: SharedSettings, lock: Lock, cache: Cache, listener: LinkListener) {
    this.#settings = settings;
    this.#lock = lock;
    this.#service = { cache, loads: new SharedLoads(cache), logIsSuspect: false };
    this.#own = new Session(this.#service, (message) => this.#tellSelf(listener, message));
    cache.on('error', (error) => {
      if (codeOf(error) === 'ERR_CACHE_IO') this.#service.logIsSuspect = true;
      warn(error);
    });
    this.#forgetExit = onExit(() => {
      this.#dismissClients();
      lock.release();
    });
  }

  /** Becomes the owner, unless somebody else is or is about to be. */
  static async elect(settings: SharedSettings, listener: LinkListener): Promise<Owner | undefined> {
    const lock = await settings.place.elect();
    if (lock === undefined) return undefined;
    let owner: Owner | undefined;
    try {
      const elected = (owner = new Owner(settings, lock, await openCache(settings), listener));
      elected.#stopListening = await settings.place.listen((socket) => elected.#accept(socket));
      return elected;
    } catch (error) {
      await owner?.close().catch(() => undefined);
      lock.release();
      throw error;
    }
  }

  send(message: Message<unknown>): void {
    this.#own.receive(message);
  }

  /** Hands the directory to whichever client comes first. */
  async close(): Promise<void> {
    const deserted = deferred();
    this.#onDeserted = deserted.resolve;
    this.#dismissClients();
    try {
      await this.#service.cache.close();
    } finally {
      this.#forgetExit();
      this.#lock.release();
      const timer = setTimeout(deserted.resolve, FAREWELL_MS);
      if (this.#clients.size > 0) await deserted.promise;
      clearTimeout(timer);
      for (const channel of this.#clients.keys()) channel.destroy();
    }
  }

  #tellSelf(listener: LinkListener, message: Message<unknown>): void {
    const yields = message.type === Type.Reply && ++this.#replies % CALLS_PER_TURN === 0;
    if (yields) setImmediate(() => listener.onMessage(message));
    else listener.onMessage(message);
  }

  #accept(socket: Socket): void {
    const { codec } = this.#settings;
    const onClose = (): void => {
      session.end();
      this.#clients.delete(channel);
      if (this.#clients.size === 0) this.#onDeserted?.();
    };
    // The client judges whether the two fit, since it is the one that can tell its user.
    const greet = ({ type }: Message<unknown>): void => {
      if (type !== Type.Hello) throw new Error('The client did not say hello.');
      const hello: Hello = { version: PROTOCOL_VERSION, codec: codec.name };
      channel.send({ type: Type.Hello, id: 0, data: hello });
      channel.listener = { onMessage: (message) => session.receive(message), onClose };
    };
    const channel: Channel<unknown> = new Channel(socket, codec, true, {
      onMessage: greet,
      onClose,
    });
    const session = new Session(this.#service, (message) => channel.send(message));
    this.#clients.set(channel, session);
  }

  /** A goodbye lets clients send their unanswered writes again, instead of doubting them. */
  #dismissClients(): void {
    this.#stopListening?.();
    this.#stopListening = undefined;
    for (const [channel, session] of this.#clients) {
      if (session.unansweredWrites === 0) channel.send({ type: Type.Goodbye, id: 0 });
      channel.end();
    }
  }
}

async function openCache({ directory, options }: SharedSettings): Promise<Cache> {
  // A write is acknowledged when the call returns, so by then the operating system must have it.
  const flush = options.flush === 'always' ? 'always' : 'os';
  for (let attempt = 0; ; attempt++) {
    try {
      return await Cache.open(directory, { ...options, flush });
    } catch (error) {
      const delayMs = LOCKED_RETRY_DELAYS_MS.at(attempt);
      if (codeOf(error) !== 'ERR_CACHE_LOCKED' || delayMs === undefined) throw error;
      await sleep(delayMs);
    }
  }
}
