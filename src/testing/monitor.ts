import { messagePack } from '../codec/message-pack.ts';
import { messageOf, show } from '../contract/errors.ts';
import { isKey, keyId, type Key, type KeyId } from '../contract/key.ts';
import type { EvictionPolicy, Limits } from '../policies/policy.ts';
import { Buffer } from '../runtime/built-ins.ts';
import type { Failure, Line } from './transcript.ts';

/** The policy under test, with what is known about it. */
export interface Subject {
  readonly create: () => EvictionPolicy<unknown>;
  /** Whether it has ever named a victim. One that has may not decline while it has entries. */
  evicts: boolean;
}

interface Entry {
  readonly key: Key;
  readonly slot: number;
  readonly size: number;
}

/** Stands between a cache and a policy: records every call, and holds the answers to the contract. */
export class Monitor implements EvictionPolicy<Key> {
  readonly transcript: Line[] = [];
  /** Each victim, and how long the transcript was once it had been named. */
  readonly choices: { readonly victim: KeyId | undefined; readonly lines: number }[] = [];
  failure: Failure | undefined;

  readonly #subject: Subject;
  readonly #live = new Map<KeyId, Entry>();
  #policy: EvictionPolicy<unknown>;
  #limits: Limits = { maxEntries: Infinity, maxBytes: Infinity };

  constructor(subject: Subject) {
    this.#subject = subject;
    this.#policy = subject.create();
  }

  onResize(limits: Limits): void {
    this.#limits = limits;
    if (this.#policy.onResize === undefined) return;
    this.#call('onResize', [limits], () => this.#policy.onResize?.(limits));
  }

  onGet(key: Key, slot: number): void {
    this.#call('onGet', [key, slot], () => this.#policy.onGet(key, slot));
  }

  onSet(key: Key, slot: number, size: number, isNew: boolean): void {
    this.#live.set(keyId(key), { key, slot, size });
    this.#call('onSet', [key, slot, size, isNew], () => this.#policy.onSet(key, slot, size, isNew));
  }

  onDelete(key: Key, slot: number): void {
    this.#live.delete(keyId(key));
    this.#call('onDelete', [key, slot], () => this.#policy.onDelete(key, slot));
  }

  evict(): Key | undefined {
    const named = this.#call('evict', [], () => this.#policy.evict());
    const victim = named === undefined ? undefined : this.#liveId('evict', named);
    this.choices.push({ victim, lines: this.transcript.length });
    if (victim !== undefined) this.#subject.evicts = true;
    else if (this.#subject.evicts) {
      const [lost] = this.#live.values();
      this.#fail('lost', `lost track of ${show(lost.key)}: evict() found no victim.`);
    }
    return named as Key | undefined;
  }

  /** Checks that `ranking`, if there is one, lists each live key once. */
  checkRanking(): void {
    if (this.#policy.ranking === undefined) return;
    const listed = new Set<KeyId>();
    const list = (): unknown[] => firstOf(this.#policy.ranking?.(), this.#live.size + 1);
    for (const key of this.#call('ranking', [], list)) {
      const id = this.#liveId('ranking', key);
      if (listed.has(id)) this.#fail('twice', `listed ${show(key)} twice in ranking().`);
      listed.add(id);
    }
    for (const [id, { key }] of this.#live) {
      if (!listed.has(id)) this.#fail('unlisted', `left ${show(key)} out of ranking().`);
    }
  }

  /** Takes a snapshot, if the policy can. With `restart`, goes on with a policy restored from it. */
  save(restart: boolean): void {
    if (this.#policy.snapshot === undefined) return;
    const state = this.#stored(this.#call('snapshot', [], () => this.#policy.snapshot?.()));
    // A cache does not restore a user's policy while it holds byte keys.
    if (!restart || [...this.#live.values()].some(({ key }) => typeof key === 'object')) return;
    this.#replacePolicy();
    this.#call('restore', [], () => this.#policy.restore?.(state));
  }

  /** Goes on with a new policy that is told only of the live entries, as after a cold start. */
  rebuild(): void {
    this.#replacePolicy();
    for (const { key, slot, size } of [...this.#live.values()]) this.onSet(key, slot, size, true);
  }

  #replacePolicy(): void {
    this.transcript.push('restart: the calls below go to another new policy');
    this.#policy = this.#subject.create();
    this.onResize(this.#limits);
  }

  #stored(state: unknown): unknown {
    try {
      // As a field, like a cache stores it, and copied, since the encoder reuses its memory.
      const bytes = Buffer.from(messagePack.encode({ state }));
      return (messagePack.decode(bytes) as { state: unknown }).state;
    } catch (cause) {
      this.#fail('storable', `took a snapshot that cannot be stored: ${messageOf(cause)}`, cause);
    }
  }

  #liveId(method: string, key: unknown): KeyId {
    if (isKey(key) && this.#live.has(keyId(key))) return keyId(key);
    this.#fail(`${method} absent`, `named ${show(key)} in ${method}(), which is not in the cache.`);
  }

  #call<T>(method: string, args: unknown[], call: () => T): T {
    const line: Line = { method, args };
    this.transcript.push(line);
    try {
      const result = call();
      if (method === 'evict' || method === 'ranking') line.result = result;
      return result;
    } catch (cause) {
      this.#fail(`${method} threw`, `threw in ${method}(): ${messageOf(cause)}`, cause);
    }
  }

  /** The failure is kept here because the cache wraps what is thrown, and may make more calls. */
  #fail(rule: string, problem: string, cause?: unknown): never {
    this.failure ??= { rule, problem, cause, transcript: [...this.transcript] };
    throw new Error(problem);
  }
}

/** A broken linked list can go round for ever, so no more is read than could be right. */
function firstOf(items: Iterable<unknown> | undefined, count: number): unknown[] {
  const first: unknown[] = [];
  for (const item of items as Iterable<unknown>) if (first.push(item) === count) break;
  return first;
}
