// One connection keeps a node's calls in order, as long as each is sent once and at once. A call that
// is retried, or goes in pages, takes a place in line for its keys, so that later calls stay later.

import { deferred } from '../../runtime/deferred.ts';
import { steadyNow } from '../../runtime/steady-time.ts';

interface Waiter {
  readonly number: number;
  readonly ended: Promise<void>;
}

/** One call's position among the calls about the same names. */
export interface QueuePosition {
  /** How long it has waited for earlier calls. */
  waitedMs: number;
  /** Makes later calls about the same names wait for the end of this one. */
  hold(): void;
  /** Resolves once no earlier call holds one of the names. Absent if none does now. */
  earlier(): Promise<void> | undefined;
  end(): void;
}

/** The lines of one node. They are empty unless a call is held up. */
export class CallOrder {
  /** By name, earliest first. */
  readonly #lines = new Map<string, Waiter[]>();
  #calls = 0;

  /** The position of a new call about `names`. It also waits for whoever holds `group`. */
  next(names: readonly string[], group: string): QueuePosition {
    const number = this.#calls++;
    let leave: (() => void) | undefined;
    const hold = (): void => void (leave ??= this.#enter(number, names));
    const earlier = (): Promise<void> | undefined => {
      const ahead = this.#lines.size === 0 ? undefined : this.#ahead(number, [group, ...names]);
      if (ahead === undefined) return undefined;
      hold();
      const since = steadyNow();
      return ahead.ended.then(() => {
        queued.waitedMs += steadyNow() - since;
        return earlier();
      });
    };
    const queued = { waitedMs: 0, hold, earlier, end: () => leave?.() };
    return queued;
  }

  /** Resolves once the calls that are held up now have ended. */
  async drained(): Promise<void> {
    const waiters = new Set([...this.#lines.values()].flat());
    await Promise.all(Array.from(waiters, ({ ended }) => ended));
  }

  #ahead(number: number, names: readonly string[]): Waiter | undefined {
    for (const name of names) {
      const line = this.#lines.get(name);
      if (line !== undefined && line[0].number < number)
        return line.findLast((each) => each.number < number);
    }
    return undefined;
  }

  #enter(number: number, names: readonly string[]): () => void {
    const { promise: ended, resolve } = deferred();
    const waiter = { number, ended };
    const held = new Set(names);
    for (const name of held) {
      const line = this.#lines.get(name) ?? [];
      line.splice(line.findLastIndex((each) => each.number < number) + 1, 0, waiter);
      this.#lines.set(name, line);
    }
    return () => {
      for (const name of held) {
        const line = this.#lines.get(name) ?? [];
        line.splice(line.indexOf(waiter), 1);
        if (line.length === 0) this.#lines.delete(name);
      }
      held.clear();
      resolve();
    };
  }
}
