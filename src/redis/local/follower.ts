// Decides when each shard's stream is read: when the subscriber reports a change, at a heartbeat,
// and after a failure. A shard has one request under way at most.

import { codeOf } from '../../contract/errors.ts';
import { steadyNow } from '../../runtime/steady-time.ts';
import { startTimer } from '../../runtime/timer.ts';
import type { Calls } from '../server/calls.ts';
import { refusalOf } from '../server/failures.ts';
import { Stream } from '../server/stream.ts';
import type { Setbacks } from '../setbacks.ts';
import type { ClockWatch } from './clock-watch.ts';
import type { Copies } from './copies.ts';
import type { Subscriber } from './subscriber.ts';

/** How soon a shard that has gone silent is probed. */
const PROBE_MS = 100;

/** The longest wait after a failure. An outage ends by itself, and a denial needs an operator. */
const LONGEST_DELAY_MS = { outage: 1000, denial: 10_000 };

const DENIALS = new Set<unknown>(['NOPERM', 'NOAUTH', 'WRONGTYPE', 'ERR']);

/** What a {@link Follower} works with. */
export interface FollowerParts {
  readonly calls: Calls;
  readonly copies: Copies;
  readonly clock: ClockWatch;
  readonly subscriber: Subscriber;
  readonly setbacks: Setbacks;
  /** How often an idle node makes sure that it has missed nothing. */
  readonly heartbeatMs: number;
}

interface Lane {
  readonly stream: Stream;
  /** The name under which its failures are recorded in `Setbacks`. */
  readonly work: string;
  /** When the last complete catching up began, by `steadyNow`. */
  caughtUpAt: number;
  running?: Promise<boolean> | undefined;
  queued?: Promise<boolean> | undefined;
  cancelTimer?: () => void;
}

/** Keeps the local copies up with Redis. */
export class Follower {
  readonly #parts: FollowerParts;
  readonly #lanes: readonly Lane[];
  #isStopped = false;

  constructor(parts: FollowerParts) {
    const { calls, clock, subscriber } = parts;
    this.#parts = parts;
    this.#lanes = calls.keyspace.shards.map((shard) => {
      const stream = new Stream(calls, shard, (redisMs, withinMs) => {
        // The nodes of a cluster may disagree, so the clock of one is used.
        if (shard === 0 || !clock.hasCompared) clock.compare(redisMs, withinMs);
      });
      return { stream, work: `follow ${shard}`, caughtUpAt: -Infinity };
    });
    calls.onSilence = (shard) => this.#schedule(this.#lanes[shard], PROBE_MS);
    calls.onChange = (unpublished) => subscriber.notePublishing(unpublished);
  }

  get isStopped(): boolean {
    return this.#isStopped;
  }

  /** All that was written to the shard before this time, by `steadyNow`, has been applied. */
  caughtUpAt(shard: number): number {
    return this.#lanes[shard].caughtUpAt;
  }

  /** Applies all that was written before this call, as far as Redis answers. Never rejects. */
  async catchUp(): Promise<void> {
    await Promise.all(this.#lanes.map((lane) => this.#follow(lane)));
  }

  /** Like `catchUp`, for one shard that is not failing. Resolves to whether it got that far. */
  async catchUpWith(shard: number): Promise<boolean> {
    const lane = this.#lanes[shard];
    return !this.#parts.setbacks.isFailing(lane.work) && this.#follow(lane);
  }

  stop(): void {
    this.#isStopped = true;
    this.#parts.subscriber.stop();
    for (const { stream, cancelTimer } of this.#lanes) {
      stream.stop();
      cancelTimer?.();
    }
  }

  /** Resolves after a catching up that begins after this call. */
  #follow(lane: Lane): Promise<boolean> {
    if (lane.running === undefined)
      return (lane.running = this.#attempt(lane).finally(() => (lane.running = undefined)));
    return (lane.queued ??= lane.running.then((hasWorked) => {
      lane.queued = undefined;
      // One wait for a silent Redis is enough.
      return hasWorked && this.#follow(lane);
    }));
  }

  async #attempt(lane: Lane): Promise<boolean> {
    const { copies, subscriber, setbacks, heartbeatMs } = this.#parts;
    if (this.isStopped) return false;
    const startedAt = steadyNow();
    try {
      await copies.catchUp(lane.stream);
    } catch (error) {
      if (codeOf(error) === 'ERR_CACHE_CLOSED') this.stop();
      const longestMs = LONGEST_DELAY_MS[DENIALS.has(refusalOf(error)) ? 'denial' : 'outage'];
      if (!this.#isStopped) this.#schedule(lane, setbacks.fail(lane.work, { longestMs, error }));
      return false;
    }
    lane.caughtUpAt = startedAt;
    setbacks.succeed(lane.work);
    subscriber.listen((shard) => void this.catchUpWith(shard));
    this.#schedule(lane, heartbeatMs);
    return true;
  }

  #schedule(lane: Lane, delayMs: number): void {
    lane.cancelTimer?.();
    if (!this.#isStopped) lane.cancelTimer = startTimer(delayMs, () => void this.#follow(lane));
  }
}
