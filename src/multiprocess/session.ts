import { CacheError, type Cache, type Key } from '../index.ts';
import { isWrite, runCommand } from './commands.ts';
import { describeError, Type, type Message, type Result } from './protocol.ts';
import type { FetchRequest, Peer, SharedLoads } from './shared-loads.ts';

/** The most calls that one client may have waiting for their answers. */
export const MAX_PENDING_CALLS = 250_000;

/** What all the sessions of an owner share. */
export interface Service {
  readonly cache: Cache;
  readonly loads: SharedLoads;
  /** Whether the log has failed since it was last known to work. */
  logIsSuspect: boolean;
}

/** The owner's side of one client, which may be the owner itself. */
export class Session implements Peer {
  readonly send: Peer['send'];
  /** Writes that have been applied and not yet answered. */
  unansweredWrites = 0;

  readonly #service: Service;
  #pending = 0;

  constructor(service: Service, send: Peer['send']) {
    this.#service = service;
    this.send = send;
  }

  /** Acts on a message. Throws if it is none that a client should send. */
  receive(message: Message<unknown>): void {
    const { loads } = this.#service;
    if (message.type === Type.Call && Array.isArray(message.data)) this.#call(message);
    else if (message.type === Type.Cancel) loads.cancel(this, message.id);
    else if (message.type === Type.Loaded) loads.loaded(message);
    else throw new Error('The message is malformed.');
    if (this.#pending > 2 * MAX_PENDING_CALLS) throw new Error('Too many calls are waiting.');
  }

  end(): void {
    this.#service.loads.forget(this);
  }

  #call(message: Message<unknown>): void {
    const { id, fault } = message;
    if (fault !== undefined) return this.#fail(id, fault);
    try {
      const outcome = this.#run(message);
      if (outcome instanceof Promise) void this.#replyLater(id, outcome);
      else this.send({ type: Type.Reply, id, data: outcome.data, values: outcome.values });
    } catch (error) {
      this.#fail(id, error);
    }
  }

  #run({ id, data, values = [] }: Message<unknown>): Result<unknown> | Promise<Result<unknown>> {
    const { cache, loads } = this.#service;
    const [command, ...args] = data as [string, ...unknown[]];
    if (command === 'fetch') {
      const loading = loads.fetch(this, id, args[0] as Key, args[1] as FetchRequest);
      return loading.then((value) => ({ values: [value] }));
    }
    const outcome = runCommand(cache, command, values, args);
    if (outcome === undefined) throw new CacheError('ERR_CACHE_OPTION', 'Unknown command.');
    return this.#service.logIsSuspect && isWrite(command) ? this.#confirm(outcome) : outcome;
  }

  /** A failing log takes removals in memory only, which must not be acknowledged as written. */
  async #confirm(result: Result<unknown> | Promise<Result<unknown>>): Promise<Result<unknown>> {
    this.unansweredWrites++;
    try {
      await this.#service.cache.flush();
      this.#service.logIsSuspect = false;
      return await result;
    } catch (cause) {
      const message = 'The owner made the change, but its disk is failing: a crash would undo it.';
      throw new CacheError('ERR_CACHE_OUTCOME_UNKNOWN', message, { cause });
    } finally {
      // Once the answer is on its way.
      setImmediate(() => this.unansweredWrites--);
    }
  }

  async #replyLater(id: number, outcome: Promise<Result<unknown>>): Promise<void> {
    this.#pending++;
    try {
      this.send({ type: Type.Reply, id, ...(await outcome) });
    } catch (error) {
      this.#fail(id, error);
    }
    this.#pending--;
  }

  #fail(id: number, error: unknown): void {
    if (error instanceof CacheError && error.code === 'ERR_CACHE_IO')
      this.#service.logIsSuspect = true;
    this.send({ type: Type.Failure, id, data: describeError(error) });
  }
}
