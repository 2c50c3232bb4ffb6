// Waiting for other openers' loads. However many keys are awaited, one timer follows the log and asks
// after each holder, and a waiter is woken only by news of its own lease.

import type { Timers } from '../../aof/platform/system.ts';
import type { SharedDirectory } from '../../aof/sharing/shared-directory.ts';
import { runLater } from '../../runtime/task.ts';
import type { Ending, Lease } from './lease.ts';

/** Four renewals. */
const LAPSE_MS = 2000;

/** How often the log is polled, and how often holders are asked whether they live. */
const POLL_MS = { first: 1, most: 16 };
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
  declare private readonly engine: { refresh(): void };
  declare private readonly directory: SharedDirectory;
  declare private readonly timers: Timers;
  private readonly watchers = new Map<string, Set<Watcher>>();
  private readonly nested = new Set<Watcher>();
  private readonly holders = new Map<string, Holder>();
  private keepingAlive = 0;
  private hasNewAwaits = false;
  private askedAt = -Infinity;
  /** The poll that is due. Any other has been overruled. */
  private nextPoll: { readonly afterMs: number; readonly keepsAlive: boolean } | undefined;

  constructor(engine: { refresh(): void }, directory: SharedDirectory, timers: Timers) {
    this.engine = engine;
    this.directory = directory;
    this.timers = timers;
  }

  get isIdle(): boolean {
    return this.watchers.size === 0;
  }

  /** Has `watcher` woken by news of its lease, until the function that it returns is called. */
  add(watcher: Watcher): () => void {
    const { name, keepsAlive, isNested } = watcher;
    const watchers = this.watchers.get(name) ?? new Set();
    this.watchers.set(name, watchers.add(watcher));
    if (isNested) this.nested.add(watcher);
    if (keepsAlive) this.keepingAlive++;
    const next = this.nextPoll;
    if (next?.afterMs !== POLL_MS.first || (keepsAlive && !next.keepsAlive))
      this.schedule(POLL_MS.first);
    return () => {
      watchers.delete(watcher);
      if (watchers.size === 0) this.watchers.delete(name);
      this.nested.delete(watcher);
      if (keepsAlive) this.keepingAlive--;
    };
  }

  /** Whether the opener `id` is dead, or has been silent for too long. From now on it is asked after. */
  isGone(id: string): boolean {
    const holder = this.holders.get(id);
    if (holder !== undefined) return holder.isGone;
    this.holders.set(id, { heardAt: this.timers.nowMs(), isGone: false });
    this.askedAt = -Infinity;
    return false;
  }

  /** Another opener has posted `record` under `name`, or taken that down. */
  onChange(name: string, record: Lease | Ending | undefined): void {
    if (record !== undefined && 'holder' in record) {
      const holder = this.holders.get(record.holder);
      if (holder !== undefined)
        Object.assign(holder, { heardAt: this.timers.nowMs(), isGone: false });
      this.hasNewAwaits ||= record.awaits.length > 0;
    } else if (record !== undefined) {
      for (const watcher of this.watchers.get(name) ?? []) watcher.ending ??= record;
    }
    this.wake(name);
  }

  wake(name: string): void {
    for (const watcher of this.watchers.get(name) ?? []) watcher.wake();
  }

  wakeAll(): void {
    for (const name of this.watchers.keys()) this.wake(name);
  }

  private schedule(afterMs: number): void {
    const timers = this.timers;
    const next = (this.nextPoll = { afterMs, keepsAlive: this.keepingAlive > 0 });
    const poll = (): void => {
      if (this.nextPoll === next) this.poll(afterMs);
    };
    if (next.keepsAlive) void timers.pause(afterMs).later().then(poll);
    else timers.after(afterMs, poll);
  }

  private poll(lastMs: number): void {
    this.nextPoll = undefined;
    if (this.isIdle) return this.holders.clear();
    this.schedule(Math.min(2 * lastMs, POLL_MS.most));
    try {
      this.engine.refresh();
    } catch {
      // Each waiter meets the same failure, and has a caller to tell.
      this.wakeAll();
    }
    if (this.hasNewAwaits) for (const watcher of this.nested) watcher.wake();
    this.hasNewAwaits = false;
    if (this.timers.nowMs() - this.askedAt >= DOUBT_MS) void this.askAfterHolders();
  }

  private async askAfterHolders(): Promise<void> {
    const [timers, directory] = [this.timers, this.directory];
    this.askedAt = timers.nowMs();
    for (const [id, holder] of this.holders) {
      if (holder.isGone) continue;
      const isSilent = timers.nowMs() - holder.heardAt > LAPSE_MS;
      // If there is no telling, a second load is the smaller harm.
      if (!isSilent && (await runLater(directory.membership.isLive(id)).catch(() => false)))
        continue;
      holder.isGone = true;
      this.wakeAll();
    }
  }
}
