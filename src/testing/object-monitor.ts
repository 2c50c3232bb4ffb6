import { messagePack } from '../codec/message-pack.ts';
import { messageOf, show } from '../contract/errors.ts';
import { isKey, keyId, type Key, type KeyId } from '../contract/key.ts';
import type { EvictionPolicy, Limits } from '../policies/policy.ts';
import { Buffer } from '../runtime/built-ins.ts';
import { Monitor, type Subject } from './monitor.ts';

interface Entry {
  readonly key: Key;
  readonly slot: number;
  readonly size: number;
}

/** The monitor of an `EvictionPolicy`. */
export class ObjectMonitor extends Monitor implements EvictionPolicy<Key> {
  readonly policy: EvictionPolicy<Key> = this;

  readonly #create: () => EvictionPolicy<unknown>;
  readonly #live = new Map<KeyId, Entry>();
  #policy: EvictionPolicy<unknown>;
  #limits: Limits = { maxEntries: Infinity, maxBytes: Infinity };

  constructor(subject: Subject, create: () => EvictionPolicy<unknown>) {
    super(subject);
    this.#create = create;
    this.#policy = create();
  }

  onResize(limits: Limits): void {
    this.#limits = limits;
    if (this.#policy.onResize === undefined) return;
    this.call('onResize', [limits], () => this.#policy.onResize?.(limits));
  }

  onGet(key: Key, slot: number): void {
    this.call('onGet', [key, slot], () => this.#policy.onGet(key, slot));
  }

  onSet(key: Key, slot: number, size: number, isNew: boolean): void {
    this.#live.set(keyId(key), { key, slot, size });
    this.call('onSet', [key, slot, size, isNew], () => this.#policy.onSet(key, slot, size, isNew));
  }

  onDelete(key: Key, slot: number): void {
    this.#live.delete(keyId(key));
    this.call('onDelete', [key, slot], () => this.#policy.onDelete(key, slot));
  }

  evict(): Key | undefined {
    const named = this.call('evict', [], () => this.#policy.evict());
    const victim = named === undefined ? undefined : this.#liveKey('evict', named);
    this.choose(victim, () => this.#keys()[0]);
    return victim;
  }

  checkRanking(): void {
    const policy = this.#policy;
    if (policy.ranking === undefined) return;
    this.checkListed(
      () => policy.ranking?.(),
      this.#keys(),
      (key) => this.#liveKey('ranking', key),
    );
  }

  save(restart: boolean): void {
    if (this.#policy.snapshot === undefined) return;
    const state = this.#stored(this.call('snapshot', [], () => this.#policy.snapshot?.()));
    // A cache does not restore a user's policy while it holds byte keys.
    if (!restart || this.#keys().some((key) => typeof key === 'object')) return;
    this.#replacePolicy();
    this.call('restore', [], () => this.#policy.restore?.(state));
  }

  rebuild(): void {
    this.#replacePolicy();
    for (const { key, slot, size } of [...this.#live.values()]) this.onSet(key, slot, size, true);
  }

  #keys(): Key[] {
    return Array.from(this.#live.values(), ({ key }) => key);
  }

  #replacePolicy(): void {
    this.transcript.push('restart: the calls below go to another new policy');
    this.#policy = this.#create();
    this.onResize(this.#limits);
  }

  #stored(state: unknown): unknown {
    try {
      // As a field, like a cache stores it, and copied, since the encoder reuses its memory.
      const bytes = Buffer.from(messagePack.encode({ state }));
      return (messagePack.decode(bytes) as { state: unknown }).state;
    } catch (cause) {
      this.fail('storable', `took a snapshot that cannot be stored: ${messageOf(cause)}`, cause);
    }
  }

  #liveKey(method: string, key: unknown): Key {
    if (isKey(key) && this.#live.has(keyId(key))) return key;
    this.fail(`${method} absent`, `named ${show(key)} in ${method}(), which is not in the cache.`);
  }
}
