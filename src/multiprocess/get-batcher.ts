import { codeOf } from '../contract/errors.ts';
import type { Key } from '../contract/key.ts';
import { realNextTick } from '../runtime/real-time.ts';

/** Enough to share the cost of a message, and few enough that both sides work at once. */
export const BATCH_KEYS = 32;

/** Codes that one value can bring on the whole batch. */
const BLAMES_ONE = new Set<unknown>(['ERR_CACHE_VALUE', 'ERR_CACHE_TOO_LARGE']);

interface Waiting {
  readonly key: Key;
  readonly resolve: (value: unknown) => void;
  readonly reject: (error: unknown) => void;
}

/** Sends a run of `get` calls as one `getMany`, which takes half the time on each side. */
export class GetBatcher {
  readonly #getMany: (keys: Key[]) => Promise<readonly unknown[]>;
  #waiting: Waiting[] = [];

  constructor(getMany: (keys: Key[]) => Promise<readonly unknown[]>) {
    this.#getMany = getMany;
  }

  get(key: Key): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const count = this.#waiting.push({ key, resolve, reject });
      if (count === 1) realNextTick(() => this.flush());
      if (count === BATCH_KEYS) this.flush();
    });
  }

  /** Sends what is waiting. Call it before any other call, so that the order holds. */
  flush(): void {
    const batch = this.#waiting;
    if (batch.length === 0) return;
    this.#waiting = [];
    void this.#send(batch);
  }

  async #send(batch: readonly Waiting[]): Promise<void> {
    try {
      const values = await this.#getMany(batch.map(({ key }) => key));
      batch.forEach(({ resolve }, i) => resolve(values[i]));
    } catch (error) {
      const splits = batch.length > 1 && BLAMES_ONE.has(codeOf(error));
      for (const each of batch) {
        if (splits) void this.#send([each]);
        else each.reject(error);
      }
    }
  }
}
