// Builds a store from its directory: recovers the log, replays it, and applies the limits.

import { Log, type LogHost } from '../../aof/log.ts';
import {
  recoverForReading,
  recoverForWriting,
  type Recovered,
} from '../../aof/recovery/recovery.ts';
import { CacheError } from '../../contract/errors.ts';
import type { Key } from '../../contract/key.ts';
import { warn } from '../../runtime/warnings.ts';
import type { LogSettings, Settings } from '../options/settings.ts';
import type { Recovery } from '../stats.ts';
import { emptyParts, type Parts } from '../store/parts.ts';
import { Store } from '../store/store.ts';
import { StoreReplayer } from './replayer.ts';

/** A store with files. */
export class Persistence<K extends Key, V> {
  readonly store: Store<K, V>;
  readonly recovery: Recovery;
  /** Gives up the files. */
  readonly close: () => Promise<void>;

  private constructor(store: Store<K, V>, recovery: Recovery, close: () => Promise<void>) {
    this.store = store;
    this.recovery = recovery;
    this.close = close;
  }

  /** The store that `directory` holds. */
  static async open<K extends Key, V>(
    directory: string,
    settings: Settings<K, V> & LogSettings<V>,
  ): Promise<Persistence<K, V>> {
    const parts = emptyParts(settings, settings);
    const replayer = new StoreReplayer(parts, settings.persistReads);
    const { recovered, openLog } = await recover(directory, settings, replayer);
    const close = async (): Promise<void> => (parts.log ?? recovered.file?.file)?.close();
    try {
      const { persistReads } = settings;
      const { savedRevision } = replayer;
      const store = new Store(settings, parts, { openLog, persistReads, savedRevision });
      parts.entries.disk?.readFrom(parts.log ?? recovered);
      const recovery = describe(recovered, parts.entries.size, directory);
      await parts.log?.start(replayer.policyStateBytes);
      applyLimits(store, parts);
      return new Persistence(store, recovery, close);
    } catch (error) {
      await close().catch(() => undefined);
      throw error;
    }
  }
}

async function recover<K extends Key, V>(
  directory: string,
  settings: LogSettings<V>,
  replayer: StoreReplayer<K, V>,
): Promise<{ recovered: Recovered; openLog?: (host: LogHost) => Log }> {
  if (settings.readOnly)
    return { recovered: await recoverForReading(directory, settings, replayer) };
  const recovered = await recoverForWriting(directory, settings, replayer);
  const openLog = (host: LogHost): Log =>
    new Log(recovered, settings, settings.system.timers, host);
  return { recovered, openLog };
}

function applyLimits<K extends Key, V>(store: Store<K, V>, { eviction }: Parts<K, V>): void {
  const { background, beforeExpire } = store.settings;
  // If it can, `beforeExpire` waits until its caller has the cache, which it may well refer to.
  if (!eviction.isOverfull && (!background || beforeExpire !== undefined)) return;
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
    warn(new CacheError('ERR_CACHE_DAMAGED', message), recovered);
  }
  return Object.freeze({ entries, truncatedBytes, damagedBytes, damagedFile });
}
