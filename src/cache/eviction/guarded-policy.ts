import { CacheError, messageOf } from '../../contract/errors.ts';
import type { EvictionPolicy, Limits } from '../../policies/policy.ts';

/** Wraps a user's policy, so that whatever it throws becomes `ERR_CACHE_POLICY`. */
export class GuardedPolicy<K> implements EvictionPolicy<K> {
  readonly name: string;
  readonly ranking?: () => Iterable<K>;
  readonly snapshot?: () => unknown;
  readonly restore?: (state: unknown) => void;
  /** Whether the policy's code is running, and the cache is therefore in the middle of a change. */
  isRunning = false;

  readonly #policy: EvictionPolicy<K>;

  constructor(policy: EvictionPolicy<K>) {
    this.#policy = policy;
    this.name = policy.name ?? '';
    if (policy.ranking !== undefined) {
      this.ranking = () => this.#call('ranking', () => [...(policy.ranking?.() ?? [])]);
    }
    // Without a name, nothing says that saved state is this policy's own.
    if (this.name !== '' && policy.snapshot !== undefined && policy.restore !== undefined) {
      this.snapshot = () => this.#call('snapshot', () => policy.snapshot?.());
      this.restore = (state) => this.#call('restore', () => policy.restore?.(state));
    }
  }

  onGet(key: K, slot: number): void {
    this.#call('onGet', () => this.#policy.onGet(key, slot));
  }

  onSet(key: K, slot: number, size: number, isNew: boolean): void {
    this.#call('onSet', () => this.#policy.onSet(key, slot, size, isNew));
  }

  onDelete(key: K, slot: number): void {
    this.#call('onDelete', () => this.#policy.onDelete(key, slot));
  }

  evict(): K | undefined {
    return this.#call('evict', () => this.#policy.evict());
  }

  onResize(limits: Limits): void {
    this.#call('onResize', () => this.#policy.onResize?.(limits));
  }

  /** Throws if the policy's own code is calling. */
  assertIdle(): void {
    if (!this.isRunning) return;
    throw new CacheError('ERR_CACHE_POLICY', 'A policy may not change its cache, nor call get.');
  }

  #call<T>(method: string, call: () => T): T {
    this.assertIdle();
    this.isRunning = true;
    try {
      return call();
    } catch (cause) {
      const message = `The eviction policy failed in ${method}: ${messageOf(cause)}`;
      throw new CacheError('ERR_CACHE_POLICY', message, { cause });
    } finally {
      this.isRunning = false;
    }
  }
}
