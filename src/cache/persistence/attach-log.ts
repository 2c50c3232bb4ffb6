import type { Log, LogHost } from '../../aof/log.ts';
import type { Key } from '../../contract/key.ts';
import type { LogSettings, Settings } from '../options/settings.ts';
import { SharedOperation } from '../sharing/shared-operation.ts';
import { Sharing, type Shared } from '../sharing/sharing.ts';
import { CacheHost, type Hosted } from './cache-host.ts';
import type { SavedPages } from './saved-pages.ts';

/** What a store is built on beside its parts, if it has a directory. */
export interface Files<K extends Key, V> {
  readonly settings: Settings<K, V> & LogSettings<V>;
  /** One of these two, or neither for a view, which refuses changes. */
  openLog?: (host: LogHost) => Log;
  openShared?: Shared<K, V>['openLog'];
  /** The revision of the entries as of a custom policy's snapshot in the log. */
  readonly savedRevision: number;
  readonly pages: SavedPages<K, V>;
}

/** Opens the log of a store, and returns what answers it on the store's behalf. */
export function attachLog<K extends Key, V>(
  store: Hosted<K, V> & Files<K, V>,
): CacheHost<K, V> | undefined {
  const { parts, operation, openLog, openShared } = store;
  const { stored } = parts.entries;
  if (stored === undefined) return undefined;
  const sharing =
    operation instanceof SharedOperation && openShared
      ? new Sharing<K, V>(
          { ...store, operation: operation as SharedOperation<K, V>, openLog: openShared },
          stored.places,
        )
      : undefined;
  const host = sharing ?? new CacheHost(store, stored.places);
  parts.log = sharing?.log ?? openLog?.(host);
  if (parts.log) stored.readFrom(parts.log);
  return host;
}
