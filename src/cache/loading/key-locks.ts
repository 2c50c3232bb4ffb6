import { keyId, type Key, type KeyId } from '../../contract/key.ts';
import { deferred } from '../../runtime/deferred.ts';

/** Runs the tasks of each key one at a time, in order of arrival. */
export class KeyLocks {
  /** Resolves when the last task so far of the key has ended. Idle keys take no memory. */
  private readonly tails = new Map<KeyId, Promise<void>>();

  async run<T>(key: Key, task: () => T | PromiseLike<T>): Promise<T> {
    const id = keyId(key);
    const previous = this.tails.get(id);
    const turn = deferred();
    this.tails.set(id, turn.promise);
    try {
      if (previous !== undefined) await previous;
      return await task();
    } finally {
      if (this.tails.get(id) === turn.promise) this.tails.delete(id);
      turn.resolve();
    }
  }
}
