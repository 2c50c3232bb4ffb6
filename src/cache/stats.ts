/** A reading of a cache. The counts start at zero each time it is opened. */
export interface CacheStats {
  entries: number;
  /** The total size of the entries; 0 in a memory-only cache without `maxBytes` or `sizeOf`. */
  bytes: number;
  hits: number;
  misses: number;
  /** Hits as a share of hits and misses, from 0 to 1. */
  hitRate: number;
  evictions: number;
  expirations: number;
  /** Calls of a loader, the failed ones included. */
  loads: number;
  loadFailures: number;
  /** The length of the log, buffered writes included. */
  logBytes: number;
  /** What the files in the directory hold now, those of the lock and the reserve included. */
  diskBytes: number;
  /** The encoded size of the values that a cache with a log holds in memory. */
  residentBytes: number;
  compactions: number;
}

/** What `Cache.open` found. */
export interface Recovery {
  /** The entries in the log, before expiry and limits were applied. */
  readonly entries: number;
  /** The length of the torn tail that a crash left. */
  readonly truncatedBytes: number;
  /** The synced bytes that failed their checks. */
  readonly damagedBytes: number;
  /** Where the damaged log was kept. */
  readonly damagedFile: string | undefined;
}

/** The running counts behind {@link CacheStats}. */
export class Counters {
  hits = 0;
  misses = 0;
  evictions = 0;
  expirations = 0;
  loads = 0;
  loadFailures = 0;
  compactions = 0;
}

/** The {@link Recovery} of a cache without files. */
export const NOTHING_RECOVERED: Recovery = Object.freeze({
  entries: 0,
  truncatedBytes: 0,
  damagedBytes: 0,
  damagedFile: undefined,
});

/** What the sizes are read from. */
interface Measured {
  readonly sizes: { readonly total: number };
  readonly logBytes: number | undefined;
  readonly residency: { readonly bytes: number } | undefined;
}

/** The stats of a store that has `entries`. */
export function readStats(
  entries: number,
  counters: Counters,
  { sizes, logBytes, residency }: Measured,
  diskBytes: number,
): CacheStats {
  const { hits, misses, evictions, expirations, loads, loadFailures, compactions } = counters;
  return {
    entries,
    bytes: sizes.total,
    hits,
    misses,
    hitRate: hits === 0 ? 0 : hits / (hits + misses),
    evictions,
    expirations,
    loads,
    loadFailures,
    logBytes: logBytes ?? 0,
    diskBytes,
    residentBytes: residency?.bytes ?? 0,
    compactions,
  };
}
