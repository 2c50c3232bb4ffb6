// Which opener rewrites a shared log, and how the others learn of it.
//
// There is one draft, and it is begun and promoted only during a turn. An opener leaves another's
// draft alone for as long as it grows. After that it starts its own, and the first one's promotion
// fails, since its draft has lost its name.

import { CacheError } from '../../contract/errors.ts';
import type { Compaction } from '../compaction/compaction.ts';
import { Kind } from '../format/record.ts';
import { writeNumbers } from '../format/record-writer.ts';
import type { LogFile } from '../log-file.ts';
import type { Timers } from '../platform/system.ts';
import { NAME_TRUST_MS } from './follower.ts';
import type { SharedDirectory } from './shared-directory.ts';

/** A rewrite that shows no sign of life for this long is taken over. */
const STALE_MS = 2000;

/** Ends a rewrite in favour of another opener's. It is nobody's failure. */
export class Superseded extends CacheError {
  constructor() {
    super('ERR_CACHE_IO', 'Another opener is rewriting the log.');
  }
}

/** One opener's view of the rewrites of its log. */
export class Rewrites {
  readonly #directory: SharedDirectory;
  readonly #timers: Timers;
  #seen: { readonly bytes: number; readonly atMs: number } | undefined;

  constructor(directory: SharedDirectory, timers: Timers) {
    this.#directory = directory;
    this.#timers = timers;
  }

  /** Somebody has appended a page or replaced the log, as a rewrite does before and after its draft grows. */
  noteSignOfLife(): void {
    this.#seen = undefined;
  }

  /** Throws {@link Superseded} if another opener is at it. */
  assertFree(): void {
    const bytes = this.#directory.draftSize();
    const atMs = this.#timers.nowMs();
    if (bytes !== this.#seen?.bytes) this.#seen = bytes === undefined ? undefined : { bytes, atMs };
    if (this.#seen !== undefined && atMs - this.#seen.atMs < STALE_MS) throw new Superseded();
    this.#seen = undefined;
  }

  /**
   * Makes the finished draft the log, so that nobody appends to `old` afterwards even if this opener
   * dies at any point. A file that cannot be marked is given up once nobody trusts its name.
   */
  promote(compaction: Compaction, old: LogFile, canMark: boolean): LogFile {
    if (!compaction.hasDraft) throw new Superseded();
    if (canMark) {
      const { salt, overhead } = compaction;
      const numbers = [salt, overhead.bytes, overhead.entries];
      old.buffer.addSpare((sink) => writeNumbers(sink, Kind.Moved, numbers));
      old.write();
    } else fray(old);
    const file = compaction.promote();
    if (!canMark) this.#timers.pause(2 * NAME_TRUST_MS).now();
    return file;
  }
}

/** Leaves a torn tail, for which followers make sure of the name even if this opener dies in its pause. */
function fray({ file }: LogFile): void {
  try {
    if (!file.hasOtherNames()) file.truncate(file.size() + 1);
  } catch {
    // The file is failing, and must be replaced all the same.
  }
}
