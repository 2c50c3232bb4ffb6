import type { FrozenEntries } from '../../aof/compaction/base.ts';
import type { LogHost } from '../../aof/log.ts';
import type { Appender } from '../../aof/writing/appender.ts';
import type { CacheError } from '../../contract/errors.ts';
import type { Key } from '../../contract/key.ts';
import type { Tracer } from '../../runtime/diagnostics.ts';
import type { Image } from '../../slots/image.ts';
import type { Places } from '../entries/places.ts';
import { encodePolicyState } from '../eviction/policy-state.ts';
import type { Operation } from '../store/operation.ts';
import type { Packer } from '../store/packer.ts';
import type { Parts } from '../store/parts.ts';
import type { Room } from '../store/room.ts';
import { hinting, Removal } from '../store/steps.ts';
import { EntriesAsOfNow } from './frozen-entries.ts';
import type { SavedPages } from './saved-pages.ts';

/** What a {@link CacheHost} works with. */
export interface Hosted<K extends Key, V> {
  readonly parts: Parts<K, V>;
  readonly operation: Operation<K, V>;
  readonly packer: Packer<K, V>;
  readonly room: Room<K, V>;
  readonly pages: SavedPages<K, V>;
  /** The revision of the entries as of a custom policy's snapshot in the log. */
  readonly savedRevision: number;
}

/** Answers what the log asks of the cache. The changes that this takes are operations like any. */
export class CacheHost<K extends Key, V> implements LogHost {
  readonly #hosted: Hosted<K, V>;
  readonly #parts: Parts<K, V>;
  readonly #operation: Operation<K, V>;
  readonly #places: Places;
  #resizes = 0;
  /** The activity as of the snapshot in the log, and as of the one in a rewrite under way. */
  #savedActivity: number;
  #rewriteActivity = 0;

  constructor(hosted: Hosted<K, V>, places: Places) {
    this.#hosted = hosted;
    this.#parts = hosted.parts;
    this.#operation = hosted.operation;
    this.#places = places;
    this.#savedActivity = hosted.savedRevision;
  }

  get tracer(): Tracer {
    return this.#operation;
  }

  get entries(): number {
    return this.#parts.entries.size;
  }

  get recordBytes(): number {
    return this.#places.recordBytes;
  }

  get hasUnloggedState(): boolean {
    return this.#parts.eviction.journal?.isInexact === true;
  }

  /** Grows with everything that the policy is told of. */
  get #activity(): number {
    return this.#parts.entries.revision + this.#parts.counters.hits + this.#resizes;
  }

  /** The policy has new limits, so a snapshot in the log is out of date. */
  noteResize(): void {
    this.#resizes++;
  }

  finishOperation(): void {
    this.#operation.finish();
  }

  abandonOperation(): void {
    this.#operation.abandon();
  }

  image(isFinal: boolean): Image {
    const { entries, eviction } = this.#parts;
    return this.#operation.consult(() => {
      if (isFinal) eviction.repair();
      const policy =
        eviction.journal && eviction.builtIn?.isTorn === false ? eviction.builtIn : undefined;
      const image = {
        entries: entries.image(),
        policy: policy && { name: policy.name, ...policy.ownLimits, state: policy.image() },
      };
      if (isFinal) eviction.journal?.startAfresh();
      return image;
    });
  }

  onCheckpointLost(): void {
    this.#parts.eviction.journal?.giveUp();
  }

  tidy(): Iterable<void> {
    return this.#hosted.packer.steps();
  }

  reclaimPages(areLost: boolean): Iterable<void> {
    const { pages } = this.#hosted;
    return areLost || pages.areSuspect || pages.areStranded ? pages.reclaim() : [];
  }

  freezeEntries(): FrozenEntries {
    return new EntriesAsOfNow(this.#parts.entries, this.#places);
  }

  policyState(): Uint8Array | undefined {
    this.#rewriteActivity = this.#activity;
    return encodePolicyState(this.#parts, this.#operation);
  }

  saveState(): void {
    const { deadlines } = this.#parts.entries;
    // Any step has the hits that have waited logged first.
    this.#hint((log) => deadlines?.saveUses((slot, times) => log.prolong(slot, times)));
    if (this.#savedActivity !== this.#activity) this.savePolicy();
  }

  /** Appends a custom policy's present state to the log, if it has any to give. */
  savePolicy(): void {
    this.#savedActivity = this.#activity;
    const state = encodePolicyState(this.#parts, this.#operation);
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
      for (const slot of slots) this.#operation.add(new Removal(slot, 'lost'));
    });
  }

  report(error: CacheError): void {
    this.#operation.report(error);
  }

  #hint(append: (log: Appender) => void): void {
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
