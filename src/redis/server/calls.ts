import { messageOf } from '../../contract/errors.ts';
import { pause } from '../../runtime/real-time.ts';
import { steadyNow } from '../../runtime/steady-time.ts';
import { replyCode, type Argument } from '../clients/driver.ts';
import type { Bounds } from './bounds.ts';
import { CallOrder, type QueuePosition } from './call-order.ts';
import type { Connection, Failure } from './connection.ts';
import { outcomeUnknown, unavailable } from './failures.ts';
import type { Keyspace } from './keyspace.ts';
import { PARTLY } from './scripts/frame.ts';

const { randomBytes } = process.getBuiltinModule('node:crypto');

/** The wait for a slot that is being moved starts short, and doubles up to the longest. */
const RETRY_MS = { first: 5, longest: 100 };

/** One run of a script on one shard. */
export interface Call {
  readonly script: string;
  readonly shard: number;
  /** The keys beside the shard's stream. */
  readonly keys: readonly string[];
  readonly args: readonly Argument[];
  /** Whether its caller must know if it may have run. */
  readonly changes: boolean;
}

/** The calls of one node. */
export class Calls {
  readonly keyspace: Keyspace;
  readonly bounds: Bounds;
  /** Told when a shard stops answering. */
  onSilence: ((shard: number) => void) | undefined;
  /** Told of each change that has been made, with the reason if it could not be published. */
  onChange: ((unpublished: string | undefined) => void) | undefined;

  readonly #connection: Connection;
  readonly #order = new CallOrder();
  /** Shards that have let a call time out. Calls fail at once until a probe gets through. */
  readonly #silent = new Set<number>();
  #node = newName();
  #count = 0;

  constructor(connection: Connection, keyspace: Keyspace, bounds: Bounds) {
    this.#connection = connection;
    this.keyspace = keyspace;
    this.bounds = bounds;
  }

  get timeoutMs(): number {
    return this.#connection.timeoutMs;
  }

  /** Whether this node made the call of this name, and knows how it ended. */
  isOwn(name: string): boolean {
    return name.startsWith(`${this.#node}.`);
  }

  isSilent(shard: number): boolean {
    return this.#silent.has(shard);
  }

  /** Throws `ERR_CACHE_UNAVAILABLE` if a call to the shard would not be sent. */
  assertAvailable(shard: number): void {
    this.#assertConnected();
    if (this.#silent.has(shard)) throw unavailable(new Error('it has stopped answering'));
  }

  /** Makes `call` after the earlier ones about its keys. */
  run(call: Call): Promise<unknown[]> {
    return this.inOrder(call.shard, call.keys, (queued) => this.send(call, queued));
  }

  /** Does `work` once no earlier call holds one of `keys`, or the shard's stream, which stands for all. */
  async inOrder<T>(
    shard: number,
    keys: readonly string[],
    work: (queued: QueuePosition) => Promise<T>,
  ): Promise<T> {
    const queued = this.#order.next(keys, this.keyspace.log(shard));
    try {
      const earlier = queued.earlier();
      if (earlier !== undefined) await earlier;
      return await work(queued);
    } finally {
      queued.end();
    }
  }

  /**
   * Makes `call` now, and again while its slot is being moved. Rejects with `ERR_CACHE_UNAVAILABLE`
   * if it has changed nothing, and otherwise with `ERR_CACHE_OUTCOME_UNKNOWN`.
   */
  async send(call: Call, queued?: QueuePosition): Promise<unknown[]> {
    const { script, shard } = call;
    const keys = [this.keyspace.log(shard), ...call.keys];
    const limits = [String(this.bounds.history), String(this.bounds.lapBytes)];
    // The wait behind an earlier call counts, or a line of calls would take a timeout each.
    const deadline = steadyNow() - (queued?.waitedMs ?? 0) + this.timeoutMs;
    for (let delayMs = RETRY_MS.first; ; delayMs = Math.min(2 * delayMs, RETRY_MS.longest)) {
      this.assertAvailable(shard);
      const name = `${this.#node}.${(this.#count++).toString(36)}`;
      const args = [name, ...limits, ...call.args];
      const outcome = await this.#connection.run({ script, keys, args });
      if (outcome.state === 'answered') return this.#unwrap(outcome.reply);
      if (replyCode(outcome.cause) !== 'TRYAGAIN' || steadyNow() + delayMs >= deadline)
        throw this.#failure(call, outcome);
      queued?.hold();
      await pause(delayMs).later();
      await queued?.earlier();
    }
  }

  /** Resolves once every earlier call has been sent, so that the next one follows them all. */
  drained(): Promise<void> {
    return this.#order.drained();
  }

  /** Probes those of `shards` that are silent, if any are, and rejects if one still is. */
  revive(shards: readonly number[]): Promise<unknown> | undefined {
    const silent = shards.filter((shard) => this.#silent.has(shard));
    return silent.length > 0 ? Promise.all(silent.map((shard) => this.#probe(shard))) : undefined;
  }

  /**
   * Sends a trivial request to a shard that has stopped answering. Its answer comes after those to
   * all earlier calls.
   */
  async #probe(shard: number): Promise<void> {
    this.#assertConnected();
    const probe = { script: 'return 1', keys: [this.keyspace.log(shard)], args: [] };
    const outcome = await this.#connection.run(probe);
    if (outcome.state === 'answered' || outcome.state === 'refused') this.#silent.delete(shard);
    if (outcome.state === 'answered') return;
    this.#connection.doubtLayout();
    throw unavailable(outcome.cause);
  }

  #assertConnected(): void {
    if (!this.#connection.isReady) throw unavailable(new Error('the client is not connected'));
  }

  #unwrap(reply: unknown): unknown[] {
    const [result, publishError] = reply as [unknown[], Buffer?];
    if (publishError !== undefined)
      this.onChange?.(publishError.length > 0 ? publishError.toString() : undefined);
    return result;
  }

  #failure({ shard, changes }: Call, { state, cause }: Failure): Error {
    if (state === 'lost' || state === 'withdrawn') {
      this.#silent.add(shard);
      this.onSilence?.(shard);
    }
    if (state === 'unsent' || replyCode(cause) === 'CLUSTERDOWN') this.#connection.doubtLayout();
    const isPartial = replyCode(cause) === PARTLY;
    if (!changes || (state !== 'lost' && !isPartial)) return unavailable(cause);
    // The write may yet land, after later reads. Under a new name, it will count as another node's
    // write.
    this.#node = newName();
    const reason = isPartial ? new Error(messageOf(cause).slice(PARTLY.length + 1)) : cause;
    return outcomeUnknown(reason);
  }
}

function newName(): string {
  return randomBytes(6).toString('base64url');
}
