import type { Times } from '../../aof/format/record.ts';
import type { LogHost } from '../../aof/log.ts';
import type { CacheError } from '../../contract/errors.ts';
import type { Key } from '../../contract/key.ts';
import { capturePolicyState } from '../eviction/policy-state.ts';
import type { Operation } from '../store/operation.ts';
import type { Parts } from '../store/parts.ts';
import { hinting, Removal } from '../store/steps.ts';

/** Answers what the log asks of the cache. The changes that this takes are operations like any. */
export class CacheHost<K extends Key, V> implements LogHost {
  readonly #parts: Parts<K, V>;
  readonly #operation: Operation<K, V>;
  #resizes = 0;
  /** The activity as of the policy state in the log, and as of the one in a rewrite under way. */
  #savedActivity: number;
  #rewriteActivity = 0;

  constructor(parts: Parts<K, V>, operation: Operation<K, V>, savedRevision: number) {
    this.#parts = parts;
    this.#operation = operation;
    this.#savedActivity = savedRevision;
  }

  /** Grows with everything that the policy is told of. */
  get #activity(): number {
    return this.#parts.entries.revision + this.#parts.counters.hits + this.#resizes;
  }

  /** The policy has new limits, so the state in the log is out of date. */
  noteResize(): void {
    this.#resizes++;
  }

  finishOperation(): void {
    this.#operation.finish();
  }

  abandonOperation(): void {
    this.#operation.abandon();
  }

  timesOf(slot: number): Times | undefined {
    return this.#parts.entries.deadlines?.times.get(slot);
  }

  policyState(): () => Uint8Array | undefined {
    this.#rewriteActivity = this.#activity;
    return capturePolicyState(this.#parts, this.#operation);
  }

  saveState(): void {
    const { deadlines } = this.#parts.entries;
    this.#hint((log) => deadlines?.saveUses((slot, times) => log.prolong(slot, times)));
    if (this.#savedActivity !== this.#activity) this.savePolicy();
  }

  /** Appends the policy's present state to the log, if it has any to give. */
  savePolicy(): void {
    this.#savedActivity = this.#activity;
    const state = capturePolicyState(this.#parts, this.#operation)();
    this.#hint((log) => state && log.savePolicy(state));
  }

  onCompacted(retire: () => void): void {
    const { counters, events } = this.#parts;
    this.#savedActivity = this.#rewriteActivity;
    counters.compactions++;
    // Events that are still queued may read their values from the old file.
    events.queueTask(retire);
    events.queue('compact');
    this.#operation.notify();
  }

  onLost(slots: readonly number[], error: CacheError): void {
    this.#parts.events.queueError(error);
    this.#inBackground(() => {
      for (const slot of slots) this.#operation.add(new Removal(slot, 'evicted'));
    });
  }

  report(error: CacheError): void {
    this.#operation.report(error);
  }

  #hint(append: Parameters<typeof hinting>[0]): void {
    this.#inBackground(() => this.#operation.add(hinting(append)));
  }

  #inBackground(work: () => void): void {
    try {
      this.#operation.run(work);
    } catch (error) {
      this.#operation.report(error);
    }
  }
}
