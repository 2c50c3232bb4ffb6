// What the log's files can be relied on for, and so what must happen before they take more.
//
//   sound      The files hold all that was written to them. Records are appended as they come.
//   inherited  Another opener may have died in a write, or had a sync fail. What nobody saw synced
//              is written again, and a torn tail cut off, before anything follows.
//   stalled    A write failed, and may have left part of itself in the file. Entries are refused,
//              removals wait in the buffer, and hints are dropped. A repair cuts the part off.
//   unsynced   A sync failed. The kernel may have dropped pages and would not say so again, so they
//              are checked and written again. Changes fare as when stalled, until a sync succeeds.
//   unfit      The files are damaged, of an earlier format or hard-linked. They are only read, until
//              a new log has replaced this one. Changes fare as when stalled.
//
//                repaired          a write failed
//    inherited ------------> sound --------------> stalled
//                             ^ ^                     |
//        repaired, and synced | +---------------------+ repaired
//                             |
//    any state ----------> unsynced          any state ------------> unfit
//          a sync failed                               condemned
//
// In every state a crash leaves a prefix of the transactions, with every promise that was made. Only
// `sound` makes new ones.

import { CacheError, ioError } from '../contract/errors.ts';

/** A failure after which the files may not hold what was written to them. */
export class SyncFailure extends CacheError {
  constructor(cause: unknown) {
    const error = ioError('sync the log', cause);
    super(error.code, error.message, { cause: error.cause });
  }
}

/** The state of an open log. It does no I/O: the log reports to it, and asks it what is next. */
export class Health {
  state: 'sound' | 'inherited' | 'stalled' | 'unsynced' | 'unfit' = 'sound';
  /** Why entries are refused, if they are. */
  failure: CacheError | undefined = undefined;
  /** The failures since the log was last sound. The first is news, and each lengthens the wait. */
  failuresInARow = 0;
  /** The address from which the log must be written again before it takes more. */
  doubtfulFrom = Infinity;
  /** Tells a log that may have lost writes from one that was only found unfit to take any. */
  hasSyncFailed = false;

  /** Whether the buffer may be written as it is. */
  get takesWrites(): boolean {
    return this.state === 'sound';
  }

  /** What follows `address` was written by another opener, and is not known to be synced. */
  doubt(address: number): void {
    this.doubtfulFrom = Math.min(this.doubtfulFrom, address);
    if (this.state === 'sound') this.state = 'inherited';
  }

  /** A write failed, or a sync if this is a {@link SyncFailure}. The log is synced up to `synced`. */
  failed(failure: CacheError, synced: number): void {
    this.failure = failure;
    this.failuresInARow++;
    if (failure instanceof SyncFailure) {
      this.hasSyncFailed = true;
      this.doubt(synced);
    }
    if (this.state !== 'unfit') this.state = this.hasSyncFailed ? 'unsynced' : 'stalled';
  }

  /** Only a new log will do. */
  condemn(): void {
    this.state = 'unfit';
    this.failure ??= new CacheError(
      'ERR_CACHE_IO',
      'The log must be rewritten before it takes more.',
    );
  }

  /** The files have been put in order, and have taken the whole buffer. */
  repaired(): void {
    this.doubtfulFrom = Infinity;
    if (this.state === 'inherited' || this.state === 'stalled') this.recover();
  }

  /** A sync has succeeded, and nothing has failed since it began. */
  synced(): void {
    if (this.state === 'unsynced' && this.doubtfulFrom === Infinity) this.recover();
  }

  private recover(): void {
    this.state = 'sound';
    this.failure = undefined;
    this.failuresInARow = 0;
    this.hasSyncFailed = false;
  }
}
