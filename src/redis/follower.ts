// Follows each shard's stream, and drops the local copies that it outdates.
//
// Every read of a stream starts with the last change already applied. If that one is gone, the
// history was trimmed, or Redis has lost data, and nothing local can be trusted.

import { codeOf } from '../contract/errors.ts';
import { steadyNow } from '../runtime/steady-time.ts';
import { startTimer } from '../runtime/timer.ts';
import type { Connection } from './connection.ts';
import { Doorbell } from './doorbell.ts';
import type { Mirror } from './mirror.ts';
import type { SavedPositions } from './positions.ts';
import type { Change, Remote } from './remote.ts';

/** How soon a shard that has failed is tried again. */
const RETRY_MS = 100;

/** Keeps a {@link Mirror} up with Redis. */
export class Follower {
  readonly #remote: Remote;
  readonly #mirror: Mirror;
  readonly #positions: SavedPositions;
  readonly #doorbell: Doorbell;
  readonly #heartbeatMs: number;
  /** By shard: the catching up under way, the one that is to follow it, and the next heartbeat. */
  readonly #running = new Map<number, Promise<void>>();
  readonly #queued = new Map<number, Promise<void>>();
  readonly #timers = new Map<number, () => void>();
  readonly #failing = new Set<number>();
  #isStopped = false;

  constructor(
    connection: Connection,
    remote: Remote,
    mirror: Mirror,
    positions: SavedPositions,
    heartbeatMs: number,
  ) {
    const { keyspace } = remote;
    const wake = (shard: number): void => void this.#follow(shard);
    this.#remote = remote;
    this.#mirror = mirror;
    this.#positions = positions;
    this.#heartbeatMs = heartbeatMs;
    this.#doorbell = new Doorbell(
      connection,
      keyspace.shards.map((shard) => keyspace.log(shard)),
      wake,
    );
    remote.onSilence = (shard) => this.#schedule(shard, RETRY_MS);
  }

  /** Applies all that was written before this call, as far as Redis answers. Never rejects. */
  async catchUp(): Promise<void> {
    await Promise.all(this.#remote.keyspace.shards.map((shard) => this.#follow(shard)));
  }

  /** Ends the following, and saves how far it got. */
  stop(): void {
    if (this.#isStopped) return;
    this.#halt();
    this.#positions.trySave();
  }

  /** Writes the positions to the local log. */
  save(): void {
    this.#positions.save();
  }

  #halt(): void {
    this.#isStopped = true;
    this.#mirror.stop();
    this.#doorbell.stop();
    for (const cancel of this.#timers.values()) cancel();
  }

  /** Resolves after a catching up that begins after this call. */
  #follow(shard: number): Promise<void> {
    const running = this.#running.get(shard);
    if (running === undefined) {
      const started = this.#attempt(shard).finally(() => this.#running.delete(shard));
      this.#running.set(shard, started);
      return started;
    }
    const next = (): Promise<void> | undefined => {
      this.#queued.delete(shard);
      // One wait for a silent Redis is enough.
      return this.#failing.has(shard) ? undefined : this.#follow(shard);
    };
    const queued = this.#queued.get(shard) ?? running.then(next);
    this.#queued.set(shard, queued);
    return queued;
  }

  async #attempt(shard: number): Promise<void> {
    try {
      await this.#applyChanges(shard);
      this.#failing.delete(shard);
      if (!this.#isStopped) this.#listen();
    } catch (error) {
      if (codeOf(error) === 'ERR_CACHE_CLOSED') this.#halt();
      if (this.#failing.size === 0 && !this.#isStopped) this.#mirror.report(error);
      this.#failing.add(shard);
    }
    this.#schedule(shard, this.#failing.has(shard) ? RETRY_MS : this.#heartbeatMs);
  }

  /** A doorbell that is new has not rung for what came before it. */
  #listen(): void {
    void this.#doorbell
      .connect()
      ?.then((isConnected) => (isConnected ? this.catchUp() : undefined));
  }

  #schedule(shard: number, delayMs: number): void {
    this.#timers.get(shard)?.();
    if (!this.#isStopped)
      this.#timers.set(
        shard,
        startTimer(delayMs, () => void this.#follow(shard)),
      );
  }

  async #applyChanges(shard: number): Promise<void> {
    const progress = this.#mirror.progress[shard];
    const startedAt = steadyNow();
    const due = [...progress.awaited];
    for (let head: string | undefined; head === undefined || head !== progress.position;) {
      const page = await this.#remote.changes(shard, progress.position);
      if (this.#isStopped) return;
      head = page.head;
      const isUnbroken = page.changes.length > 0 && page.changes[0].position === progress.position;
      if (isUnbroken) this.#apply(shard, page.changes.slice(1));
      else this.#startOver(shard, head);
      if (head === progress.position && due.some((each) => progress.awaited.has(each))) {
        this.#startOver(shard, head);
      }
    }
    progress.caughtUpAt = startedAt;
  }

  #apply(shard: number, changes: readonly Change[]): void {
    if (changes.length === 0) return;
    const { keyspace } = this.#remote;
    const progress = this.#mirror.progress[shard];
    // This node dropped its copies before it made its own changes.
    const ids = changes.flatMap((change) => (change.isOwn ? [] : (change.ids ?? [])));
    if (changes.some((change) => change.ids === undefined)) this.#mirror.dropShard(shard);
    else this.#mirror.drop(ids.map((id) => keyspace.placeOf(id)));
    for (const { position } of changes) progress.awaited.delete((progress.position = position));
    this.#positions.saveSoon();
  }

  #startOver(shard: number, head: string): void {
    const progress = this.#mirror.progress[shard];
    this.#mirror.dropShard(shard);
    progress.awaited.clear();
    progress.position = head;
    // At once, since the saved positions may be another keyspace's.
    this.#positions.save();
  }
}
