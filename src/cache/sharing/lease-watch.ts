// Waiting for other openers' loads. However many keys are awaited, one timer follows the log and asks
// after each holder, and a waiter is woken only by news of its own lease.

import type { SharedLog } from '../../aof/sharing/shared-log.ts';
import { runLater } from '../../runtime/task.ts';
import type { Ending, Lease } from './leases.ts';

/** Four renewals. */
const LAPSE_MS = 2000;

/** How often the log is looked at, and how often holders are asked whether they live. */
const LOOK_MS = { first: 1, most: 16 };
const DOUBT_MS = 100;

/** One wait for a lease. */
export interface Watcher {
  readonly name: string;
  /** Nobody waits for a refresh or a poll, so they keep no process alive. */
  readonly keepsAlive: boolean;
  /** Whether other leases matter to it too, since it may turn out to be waiting for itself. */
  readonly isNested: boolean;
  /** How the lease has ended, if its holder has said so. */
  ending?: Ending;
  wake(): void;
}

/** What is known of an opener that holds awaited leases. */
interface Holder {
  heardAt: number;
  isGone: boolean;
}

/** The waits of one opener. */
export class LeaseWatch {
  readonly #log: SharedLog;
  readonly #watchers = new Map<string, Set<Watcher>>();
  readonly #nested = new Set<Watcher>();
  readonly #holders = new Map<string, Holder>();
  #keepingAlive = 0;
  #hasNewAwaits = false;
  #askedAt = -Infinity;
  /** The look that is due. Any other has been overruled. */
  #nextLook: { readonly afterMs: number; readonly keepsAlive: boolean } | undefined;

  constructor(log: SharedLog) {
    this.#log = log;
  }

  get isIdle(): boolean {
    return this.#watchers.size === 0;
  }

  /** Has `watcher` woken by news of its lease, until the function that it returns is called. */
  add(watcher: Watcher): () => void {
    const { name, keepsAlive, isNested } = watcher;
    const watchers = this.#watchers.get(name) ?? new Set();
    this.#watchers.set(name, watchers.add(watcher));
    if (isNested) this.#nested.add(watcher);
    if (keepsAlive) this.#keepingAlive++;
    const next = this.#nextLook;
    if (next?.afterMs !== LOOK_MS.first || (keepsAlive && !next.keepsAlive))
      this.#schedule(LOOK_MS.first);
    return () => {
      watchers.delete(watcher);
      if (watchers.size === 0) this.#watchers.delete(name);
      this.#nested.delete(watcher);
      if (keepsAlive) this.#keepingAlive--;
    };
  }

  /** Whether the opener `id` is dead, or has been silent for too long. From now on it is asked after. */
  isGone(id: string): boolean {
    const holder = this.#holders.get(id);
    if (holder !== undefined) return holder.isGone;
    this.#holders.set(id, { heardAt: this.#log.timers.nowMs(), isGone: false });
    this.#askedAt = -Infinity;
    return false;
  }

  /** Another opener has posted `notice` under `name`, or taken that down. */
  onNotice(name: string, notice: Lease | Ending | undefined): void {
    if (notice !== undefined && 'holder' in notice) {
      const holder = this.#holders.get(notice.holder);
      if (holder !== undefined)
        Object.assign(holder, { heardAt: this.#log.timers.nowMs(), isGone: false });
      this.#hasNewAwaits ||= notice.awaits.length > 0;
    } else if (notice !== undefined) {
      for (const watcher of this.#watchers.get(name) ?? []) watcher.ending ??= notice;
    }
    this.wake(name);
  }

  wake(name: string): void {
    for (const watcher of this.#watchers.get(name) ?? []) watcher.wake();
  }

  wakeAll(): void {
    for (const name of this.#watchers.keys()) this.wake(name);
  }

  #schedule(afterMs: number): void {
    const { timers } = this.#log;
    const next = (this.#nextLook = { afterMs, keepsAlive: this.#keepingAlive > 0 });
    const look = (): void => {
      if (this.#nextLook === next) this.#look(afterMs);
    };
    if (next.keepsAlive) void timers.pause(afterMs).later().then(look);
    else timers.after(afterMs, look);
  }

  #look(lastMs: number): void {
    this.#nextLook = undefined;
    if (this.isIdle) return this.#holders.clear();
    this.#schedule(Math.min(2 * lastMs, LOOK_MS.most));
    try {
      this.#log.refresh();
    } catch {
      // Each waiter meets the same failure, and has a caller to tell.
      this.wakeAll();
    }
    if (this.#hasNewAwaits) for (const watcher of this.#nested) watcher.wake();
    this.#hasNewAwaits = false;
    if (this.#log.timers.nowMs() - this.#askedAt >= DOUBT_MS) void this.#askAfterHolders();
  }

  async #askAfterHolders(): Promise<void> {
    const { timers, directory } = this.#log;
    this.#askedAt = timers.nowMs();
    for (const [id, holder] of this.#holders) {
      if (holder.isGone) continue;
      const isSilent = timers.nowMs() - holder.heardAt > LAPSE_MS;
      // If there is no telling, a second load is the smaller harm.
      if (!isSilent && (await runLater(directory.seat.isLive(id)).catch(() => false))) continue;
      holder.isGone = true;
      this.wakeAll();
    }
  }
}
