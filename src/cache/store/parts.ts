import type { OpenLog } from '../../aof/log.ts';
import { codeOf } from '../../contract/errors.ts';
import type { Key } from '../../contract/key.ts';
import { Entries } from '../entries/entries.ts';
import { Events } from '../events.ts';
import { Eviction } from '../eviction/eviction.ts';
import type { LogSettings, Settings } from '../options/settings.ts';
import { Counters } from '../stats.ts';
import { Encoder } from '../writing/encoder.ts';

/** What an operation keeps in agreement. Only a replay and the steps of an operation change it. */
export interface Parts<K extends Key, V> {
  readonly entries: Entries<K, V>;
  readonly eviction: Eviction<K, V>;
  readonly events: Events<K, V>;
  readonly counters: Counters;
  readonly encoder: Encoder<K, V>;
  /** Absent until the replay is over, and for good in a cache that writes no log. */
  log: OpenLog | undefined;
}

/** The parts of an empty cache. With `files`, they are ready for a log to be replayed into them. */
export function emptyParts<K extends Key, V>(
  settings: Settings<K, V>,
  seed: number,
  files?: LogSettings<V> & { readonly directory: string },
): Parts<K, V> {
  const entries = new Entries<K, V>(settings, seed, (error) => noteUnreadable(parts, error), files);
  const parts: Parts<K, V> = {
    entries,
    eviction: new Eviction(entries, settings.policy, settings.limits),
    events: new Events(files?.directory),
    counters: new Counters(),
    encoder: new Encoder(settings.sizeOf, files?.codec),
    log: undefined,
  };
  return parts;
}

/** The value that `load` reads from the log. If it cannot, the failure is queued for listeners. */
export function readOrReport<K extends Key, V, T>(
  parts: Parts<K, V>,
  load: () => T,
): T | undefined {
  try {
    return load();
  } catch (error) {
    noteUnreadable(parts, error);
    return undefined;
  }
}

function noteUnreadable<K extends Key, V>({ events, log }: Parts<K, V>, error: unknown): void {
  // A rewrite drops the entries it cannot read, and spares the next open the damage.
  if (codeOf(error) === 'ERR_CACHE_DAMAGED') log?.noteDamage();
  events.queueError(error);
}
