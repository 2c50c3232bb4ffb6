// Ties a store to its directory: opens the log, and answers what the log asks of the cache.

import type { Times } from '../../aof/format/record.ts';
import { Log, type LogHost } from '../../aof/log.ts';
import {
  recoverForReading,
  recoverForWriting,
  type Recovered,
} from '../../aof/recovery/recovery.ts';
import { CacheError } from '../../contract/errors.ts';
import { warn } from '../../runtime/exit.ts';
import type { Key } from '../../contract/key.ts';
import { DiskValues } from '../entries/disk-values.ts';
import { capturePolicyState, savePolicyState } from '../eviction/policy-state.ts';
import { StoreReplayer } from './replayer.ts';
import type { LogSettings } from '../options/settings.ts';
import type { Recovery } from '../stats.ts';
import type { Store } from '../store/store.ts';

/** The files of an open cache. */
export interface Persistence {
  readonly recovery: Recovery;
  close(): Promise<void>;
}

/** Fills an empty store from `directory`, and has it record its changes there. */
export async function persist<K extends Key, V>(
  store: Store<K, V>,
  directory: string,
  settings: LogSettings<V>,
): Promise<Persistence> {
  const disk = new DiskValues(store.table.values, settings, () => (store.watchesReads = true));
  const replayer = new StoreReplayer(store, settings.persistReads);
  store.disk = disk;
  store.encoder.codec = settings.codec;
  store.table.measure();

  const attach = settings.readOnly ? attachView : attachLog;
  const opened = await attach({ store, disk, directory, settings, replayer });
  const recovery = describe(opened.recovered, store.table.slots.size, directory);
  try {
    await store.log?.start(replayer.policyStateBytes);
    applyLimits(store);
  } catch (error) {
    await opened.close().catch(() => undefined);
    throw error;
  }
  return { recovery, close: opened.close };
}

interface Opening<K extends Key, V> {
  readonly store: Store<K, V>;
  readonly disk: DiskValues<V>;
  readonly directory: string;
  readonly settings: LogSettings<V>;
  readonly replayer: StoreReplayer<K, V>;
}

interface Opened {
  readonly recovered: Recovered;
  readonly close: () => Promise<void>;
}

async function attachView<K extends Key, V>(opening: Opening<K, V>): Promise<Opened> {
  const recovered = await recoverForReading(opening.directory, opening.settings, opening.replayer);
  const { file } = recovered;
  opening.store.access = 'read';
  opening.disk.source = file && { file };
  return { recovered, close: async () => file?.file.close() };
}

async function attachLog<K extends Key, V>(opening: Opening<K, V>): Promise<Opened> {
  const { store, disk, directory, settings, replayer } = opening;
  const recovered = await recoverForWriting(directory, settings, replayer);
  const host = new StoreHost(store, replayer.savedRevision);
  const log = new Log(recovered, settings, settings.system.timers, host);
  store.log = disk.source = log;
  if (settings.persistReads) {
    store.hitLog = log;
    store.watchesReads = true;
  }
  return { recovered, close: () => log.close() };
}

function applyLimits<K extends Key, V>(store: Store<K, V>): void {
  const { background, beforeExpire } = store.settings;
  // If it can, `beforeExpire` waits until its caller has the cache, which it may well refer to.
  if (!store.eviction.isOverfull && (!background || beforeExpire !== undefined)) return;
  if (store.trim()) return;
  const message =
    'The log holds more than the limits allow, and the policy evicts nothing. All is kept.';
  store.report(new CacheError('ERR_CACHE_FULL', message));
}

function describe(recovered: Recovered, entries: number, directory: string): Recovery {
  const { truncatedBytes, damagedBytes, damagedFile } = recovered;
  if (damagedBytes > 0) {
    const kept = damagedFile === undefined ? '' : ` The damaged file is kept as ${damagedFile}.`;
    const message = `The log in ${directory} has ${damagedBytes} damaged bytes; ${entries} entries were recovered.${kept}`;
    // Nobody can have added an error listener yet.
    warn(new CacheError('ERR_CACHE_DAMAGED', message));
  }
  return Object.freeze({ entries, truncatedBytes, damagedBytes, damagedFile });
}

class StoreHost<K extends Key, V> implements LogHost {
  readonly #store: Store<K, V>;
  /** The activity as of the policy state in the log, and as of the one in a rewrite under way. */
  #savedActivity: number;
  #rewriteActivity = 0;

  constructor(store: Store<K, V>, savedRevision: number) {
    this.#store = store;
    this.#savedActivity = savedRevision;
  }

  /** Grows with everything that the policy is told of. */
  get #activity(): number {
    return this.#store.revision + this.#store.counters.hits;
  }

  timesOf(slot: number): Times | undefined {
    return this.#store.expiry?.times.get(slot);
  }

  policyState(): () => Uint8Array | undefined {
    this.#rewriteActivity = this.#activity;
    return capturePolicyState(this.#store);
  }

  saveState(): void {
    const store = this.#store;
    store.expiry?.saveUses();
    if (this.#savedActivity === this.#activity) return;
    this.#savedActivity = this.#activity;
    savePolicyState(store);
    store.events.deliver();
  }

  onCompacted(retire: () => void): void {
    const { counters, events } = this.#store;
    this.#savedActivity = this.#rewriteActivity;
    counters.compactions++;
    // Events that are still queued may read their values from the old file.
    events.queueTask(retire);
    events.queue('compact');
    events.deliver();
  }

  onLost(slots: readonly number[], error: CacheError): void {
    this.#store.events.queueError(error);
    try {
      this.#store.removeAll(slots, 'evicted');
    } catch (failure) {
      this.#store.report(failure);
    }
  }

  report(error: CacheError): void {
    this.#store.report(error);
  }
}
