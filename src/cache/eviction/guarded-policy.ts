import { CacheError, messageOf } from '../../contract/errors.ts';
import { isKey, keyId, type Key, type KeyId } from '../../contract/key.ts';
import type { EvictionPolicy, Limits } from '../../policies/policy.ts';

/**
 * Wraps a user's policy, so that whatever it throws becomes `ERR_CACHE_POLICY`.
 *
 * A call that throws may or may not have had its effect, so the policy can be left with a key that
 * the cache does not hold. It is told again if it ever names that key, and not before: a second
 * `onDelete` could ruin a policy that had dealt with the first.
 */
export class GuardedPolicy<K extends Key> implements EvictionPolicy<K> {
  readonly name: string;
  readonly ranking?: () => Iterable<K>;
  readonly snapshot?: () => unknown;
  readonly restore?: (state: unknown) => void;

  readonly #policy: EvictionPolicy<K>;
  /** The slots that such keys had. */
  readonly #strays = new Map<KeyId, number>();

  constructor(policy: EvictionPolicy<K>) {
    this.#policy = policy;
    this.name = policy.name ?? '';
    if (policy.ranking !== undefined) {
      const all = (): K[] => call('ranking', () => [...(policy.ranking?.() ?? [])]);
      this.ranking = () => all().filter((key) => !this.#dropIfStray(key));
    }
    // Without a name, nothing says that saved state is this policy's own.
    if (this.name !== '' && policy.snapshot !== undefined && policy.restore !== undefined) {
      this.snapshot = () => call('snapshot', () => this.#snapshot());
      this.restore = (state) => call('restore', () => policy.restore?.(state));
    }
  }

  onGet(key: K, slot: number): void {
    call('onGet', () => this.#policy.onGet(key, slot));
  }

  onSet(key: K, slot: number, size: number, isNew: boolean, cost?: number): void {
    try {
      call('onSet', () => this.#policy.onSet(key, slot, size, isNew, cost));
    } catch (error) {
      if (isNew) this.#strays.set(keyId(key), slot);
      throw error;
    }
    if (this.#strays.size > 0) this.#strays.delete(keyId(key));
  }

  onDelete(key: K, slot: number): void {
    try {
      call('onDelete', () => this.#policy.onDelete(key, slot));
    } catch (error) {
      this.#strays.set(keyId(key), slot);
      throw error;
    }
  }

  evict(): K | undefined {
    for (;;) {
      const key = call('evict', () => this.#policy.evict());
      if (key === undefined || !this.#dropIfStray(key)) return key;
    }
  }

  onResize(limits: Limits): void {
    call('onResize', () => this.#policy.onResize?.(limits));
  }

  /** A state with a stray in it would bring the stray back after every restart. */
  #snapshot(): unknown {
    if (this.#strays.size > 0) this.ranking?.();
    return this.#policy.snapshot?.();
  }

  #dropIfStray(key: K): boolean {
    const slot = this.#strays.size > 0 && isKey(key) ? this.#strays.get(keyId(key)) : undefined;
    if (slot === undefined) return false;
    this.onDelete(key, slot);
    this.#strays.delete(keyId(key));
    return true;
  }
}

function call<T>(method: string, run: () => T): T {
  try {
    return run();
  } catch (cause) {
    const message = `The eviction policy failed in ${method}: ${messageOf(cause)}`;
    throw new CacheError('ERR_CACHE_POLICY', message, { cause });
  }
}
