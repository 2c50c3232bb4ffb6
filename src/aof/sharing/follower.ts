// Keeps an opener on the current log, and at its end.
//
// A log is replaced in one of two ways. A rewrite marks the old file first, and keeps every address,
// so a follower that has read up to the mark goes on in the new file with all that it knows. In any
// other case, as when the directory was deleted or a whole file was missed, it starts again from
// whatever is there. To notice those, it makes sure of the file's name every few milliseconds.

import { CacheError, ioError } from '../../contract/errors.ts';
import type { LogFile } from '../log-file.ts';
import type { File, Timers } from '../platform/system.ts';
import { readHeader } from '../recovery/survey.ts';
import { contentsOf } from '../tampering.ts';
import type { SharedDirectory } from './shared-directory.ts';
import { Tail, type Mark, type TailListener } from './tail.ts';

/** For this long after a file was seen under the log's name, it is taken to be the log. */
export const NAME_TRUST_MS = 5;

/** Further behind than this, starting again from a checkpoint is quicker. */
const MAX_BEHIND_BYTES = 32 * 1024 * 1024;

/** After a failure, reads find the cache empty for this long before the next attempt. */
const RETRY_MS = 100;

/** The log that a {@link Follower} serves. */
export interface FollowerHost extends TailListener {
  readonly directory: SharedDirectory;
  current(): LogFile;
  /** Goes on in `file`, which continues the current one. */
  continueIn(file: LogFile, mark: Mark): void;
  /** Forgets all entries, and takes those of `file` if there is one. */
  restartFrom(file: File | undefined, checksAll: boolean): void;
  /** The current file must be replaced before anything is appended. */
  onUnfit(): void;
  report(error: CacheError): void;
}

/** Follows one directory's log. */
export class Follower {
  readonly #host: FollowerHost;
  readonly #timers: Timers;
  readonly #tail: Tail;
  /** `'astray'` has entries that cannot be relied on, and `'adrift'` has none, and no file. */
  #state: 'following' | 'astray' | 'adrift' = 'following';
  #nameSeenAt = -Infinity;
  /** Where the file ended when it was examined, perhaps in a mark. A turn in that file settles it. */
  #examinedEnd: number | undefined;
  #failedAt: number | undefined;

  constructor(host: FollowerHost, timers: Timers) {
    this.#host = host;
    this.#timers = timers;
    this.#tail = new Tail(host);
    this.#examinedEnd = host.current().size();
  }

  get isAdrift(): boolean {
    return this.#state === 'adrift';
  }

  /** Whether the log ends in part of an operation. */
  get hasRemainder(): boolean {
    return this.#tail.hasRemainder;
  }

  /** Has the next look make sure of the file's name. */
  doubtName(): void {
    this.#nameSeenAt = -Infinity;
  }

  /** Applies what others have written. If that fails, the cache is empty rather than stale. */
  look(now: number): void {
    if (this.#failedAt !== undefined && now - this.#failedAt < RETRY_MS) return;
    try {
      this.#catchUp(false, now);
    } catch (error) {
      const isNews = this.#failedAt === undefined;
      this.#failedAt = now;
      this.#drift();
      if (isNews) this.#host.report(ioError(`follow ${this.#host.directory.logPath}`, error));
    }
  }

  /** Like `look`, during a turn. It leaves a log that can be appended to or is known to be unfit. */
  takeOver(): void {
    const host = this.#host;
    this.#catchUp(true, this.#timers.nowMs());
    if (!this.#tail.hasRemainder) return;
    if (!this.#tail.hasFramesAfterGap(host.current())) return host.current().cutTail();
    // That is damage, or what a power cut left. Others may have applied those frames, so they stay.
    this.#restart(host.directory.openOrCreateLog(), true);
    host.onUnfit();
  }

  #catchUp(hasTurn: boolean, now: number): void {
    const host = this.#host;
    // Only at first, since what is left after starting again is one long operation, or a torn one.
    for (let maxBytes = this.hasRemainder ? Infinity : MAX_BEHIND_BYTES; ; maxBytes = Infinity) {
      const file = host.current();
      this.#read(file, maxBytes);
      if (this.#state === 'following') {
        const isSure =
          now - this.#nameSeenAt < NAME_TRUST_MS && !this.#mayBeMarked(file) && !this.hasRemainder;
        if (isSure) break;
        if (this.#isLog(file)) {
          this.#nameSeenAt = now;
          if (hasTurn) this.#examinedEnd = undefined;
          break;
        }
        // The mark may have come since the first read.
        this.#read(file, Infinity);
      }
      if (!this.#moveOn(file, hasTurn)) break;
      this.doubtName();
    }
    this.#failedAt = undefined;
  }

  #isLog(file: LogFile): boolean {
    if (!file.file.isAt(this.#host.directory.logPath)) return false;
    const contents = contentsOf(file);
    // Its entries may be whole behind a lost first sector, but no opener could start from it.
    if (contents === 'hollow') this.#host.onUnfit();
    if (contents === 'own' || contents === 'hollow') return true;
    this.#reportReplaced();
    this.#state = 'astray';
    return false;
  }

  #reportReplaced(): void {
    const message = `${this.#host.directory.logPath} was deleted or replaced. The cache goes on with what is there now.`;
    this.#host.report(new CacheError('ERR_CACHE_IO', message));
  }

  #mayBeMarked(file: LogFile): boolean {
    return this.#tail.markOf(file) !== undefined || file.size() === this.#examinedEnd;
  }

  #read(file: LogFile, maxBytes: number): void {
    if (this.#state !== 'following') return;
    // Until it is done, since a throw may leave half of an operation applied.
    this.#state = 'astray';
    if (this.#tail.read(file, maxBytes)) this.#state = 'following';
  }

  /** Leaves `old` for the present log. Returns false if there is none. */
  #moveOn(old: LogFile, hasTurn: boolean): boolean {
    const { directory } = this.#host;
    const mark = this.#tail.markOf(old);
    const wasFollowing = this.#state === 'following';
    const file = hasTurn ? directory.openOrCreateLog() : directory.openLogIfThere();
    if (file === 'being replaced') return false;
    if (wasFollowing && (file === undefined || !this.#isRewriteOf(old, file)))
      this.#reportReplaced();
    if (file === undefined) this.#drift();
    else if (!(wasFollowing && mark && this.#continue(old, mark, file))) this.#restart(file, false);
    return file !== undefined;
  }

  /** A file that was unfit to append to has no mark, but its rewrite goes on from its addresses. */
  #isRewriteOf(old: LogFile, file: File): boolean {
    if (this.#mayBeMarked(old)) return true;
    return (readHeader(file, this.#host.directory.logPath)?.origin ?? 0) >= old.endAddress;
  }

  #continue(old: LogFile, mark: Mark, file: File): boolean {
    this.#state = 'astray';
    const header = readHeader(file, this.#host.directory.logPath);
    if (header?.salt !== mark.salt || !header.intact) return false;
    this.#host.continueIn(old.continuation(file, header, mark.address), mark);
    this.#state = 'following';
    return true;
  }

  #restart(file: File, checksAll: boolean): void {
    this.#state = 'astray';
    this.#tail.hasRemainder = false;
    this.#host.restartFrom(file, checksAll);
    this.#examinedEnd = this.#host.current().size();
    this.#state = 'following';
  }

  #drift(): void {
    if (this.#state !== 'adrift') this.#host.restartFrom(undefined, false);
    this.#tail.hasRemainder = false;
    this.#state = 'adrift';
  }
}
