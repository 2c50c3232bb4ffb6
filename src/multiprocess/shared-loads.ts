// The owner's side of `fetch`. Its cache runs one load for each key, as ever, with a loader that
// borrows the loader of a waiting caller, and turns to the next caller if that one's process dies.

import { AsyncResource } from 'node:async_hooks';
import { deferred, type Deferred } from '../runtime/deferred.ts';
import { CacheError, type Cache, type FetchOptions, type Key, type LoadContext } from '../index.ts';
import { checkKey, keyId, type KeyId } from '../contract/key.ts';
import { reviveError, Type, type LoadResult, type Message } from './protocol.ts';

/** The arguments of a `fetch` call, after its key. */
export interface FetchRequest {
  /** Without `signal`, and without a `ttl` that is a function. */
  readonly options: FetchOptions;
  /** Whether the lifetime comes with the loaded value. */
  readonly computesTtl: boolean;
  /** The id of the load whose loader is making this call, if one is. */
  readonly within: number | undefined;
}

/** Whoever a `fetch` came from. */
export interface Peer {
  send(message: Message<unknown>): void;
}

interface Caller {
  readonly peer: Peer;
  readonly callId: number;
  readonly leaving: AbortController;
}

interface Answer {
  readonly result: LoadResult;
  readonly value?: unknown;
}

interface Request {
  readonly peer: Peer;
  readonly answer: Deferred<Answer>;
  /** The context of the cache's load, in which it can tell that a loader waits for itself. */
  readonly context: AsyncResource;
}

const DECLINED: Answer = { result: { outcome: 'declined' } };

/** The fetches of all clients of one owner. */
export class SharedLoads {
  readonly #cache: Cache;
  readonly #byKey = new Map<KeyId, Set<Caller>>();
  readonly #byPeer = new Map<Peer, Map<number, Caller>>();
  readonly #requests = new Map<number, Request>();
  #lastId = 0;

  constructor(cache: Cache) {
    this.#cache = cache;
  }

  /** Serves the call `callId` of `peer`. */
  async fetch(peer: Peer, callId: number, key: Key, request: FetchRequest): Promise<unknown> {
    checkKey(key);
    const id = keyId(key);
    const caller = { peer, callId, leaving: new AbortController() };
    const callers = (this.#byKey.get(id) ?? new Set()).add(caller);
    const calls = (this.#byPeer.get(peer) ?? new Map<number, Caller>()).set(callId, caller);
    this.#byKey.set(id, callers);
    this.#byPeer.set(peer, calls);
    try {
      const context = this.#requests.get(request.within ?? 0)?.context;
      const start = (): Promise<unknown> => this.#fetch(key, caller, request);
      return await (context === undefined ? start() : context.runInAsyncScope(start));
    } finally {
      calls.delete(callId);
      callers.delete(caller);
      if (callers.size === 0) this.#byKey.delete(id);
    }
  }

  /** The caller of a `fetch` has stopped waiting. */
  cancel(peer: Peer, callId: number): void {
    this.#byPeer.get(peer)?.get(callId)?.leaving.abort();
  }

  /** A loader has finished. */
  loaded({ id, data, values, fault }: Message<unknown>): void {
    const answer = this.#requests.get(id)?.answer;
    if (fault !== undefined) answer?.reject(fault);
    else answer?.resolve({ result: data as LoadResult, value: values?.[0] });
  }

  /** The peer has gone: its callers leave, and its loads pass on. */
  forget(peer: Peer): void {
    for (const { leaving } of this.#byPeer.get(peer)?.values() ?? []) leaving.abort();
    this.#byPeer.delete(peer);
    for (const each of this.#requests.values())
      if (each.peer === peer) each.answer.resolve(DECLINED);
  }

  #fetch(key: Key, caller: Caller, { options, computesTtl }: FetchRequest): Promise<unknown> {
    // If the load passes to a caller who gives no lifetime, the value is returned but not kept.
    let ttlMs = 0;
    const loader = async (context: LoadContext): Promise<unknown> => {
      const { result, value } = await this.#borrowLoader(caller, context);
      if (result.outcome === 'failed') throw reviveError(result.error);
      if (result.outcome === 'loaded') ttlMs = result.ttlMs ?? 0;
      return value;
    };
    const ttl = computesTtl ? () => ttlMs : options.ttl;
    return this.#cache.fetch(key, loader, { ...options, ttl, signal: caller.leaving.signal });
  }

  async #borrowLoader(first: Caller, context: LoadContext): Promise<Answer> {
    const asked = new Set<Caller>();
    const isFresh = (each: Caller): boolean => !asked.has(each) && !each.leaving.signal.aborted;
    for (let caller: Caller | undefined = first; caller !== undefined;) {
      context.signal.throwIfAborted();
      asked.add(caller);
      const answer = await this.#ask(caller, context);
      if (answer.result.outcome !== 'declined') return answer;
      caller = [...(this.#byKey.get(keyId(context.key)) ?? [])].find(isFresh);
    }
    throw new CacheError('ERR_CACHE_UNAVAILABLE', 'The process that was loading has gone.');
  }

  async #ask({ peer, callId }: Caller, { signal, previous }: LoadContext): Promise<Answer> {
    const id = (this.#lastId = (this.#lastId % 0xffff_ffff) + 1);
    const answer = deferred<Answer>();
    const abort = (): void => {
      peer.send({ type: Type.Abort, id });
      answer.resolve(DECLINED);
    };
    this.#requests.set(id, { peer, answer, context: new AsyncResource('aof-cache.load') });
    signal.addEventListener('abort', abort);
    try {
      peer.send({ type: Type.Load, id, data: callId, values: [previous] });
      return await answer.promise;
    } finally {
      signal.removeEventListener('abort', abort);
      this.#requests.delete(id);
    }
  }
}
