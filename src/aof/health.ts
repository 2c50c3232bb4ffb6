// What the log's file can be relied on for, and so what must happen before it takes more.
//
//   sound       The file holds all that was written to it. Records are appended as they come.
//   inherited   The last owner may have died in a write, or had a sync fail. What it never saw
//               synced is written again, and a torn tail cut off, before anything follows.
//   damaged     Some bytes fail their checksum. Appending goes on as if sound, and a rewrite is due.
//   stalled     A write failed, and may have left part of itself in the file. Entries are refused,
//               removals wait in the buffer, and hints are dropped. A retry cuts the part off.
//   distrusted  A sync failed, or the file lost its name. The kernel may have dropped pages and would
//               not say so again, so the file is only read from now on, as is one that was opened
//               with damage or a hard link. Changes fare as when stalled.
//
//                 wrote           found damage
//    inherited ---------> sound --------------> damaged
//       | ^                | ^                    | ^
//       v |                v |                    v |     down: a write failed
//     stalled            stalled                stalled   up:   wrote
//
//    any state --- a sync failed ---> distrusted          (so does damage found while inherited)
//    any state --- was rewritten ---> sound
//
// In every state a crash leaves a prefix of the operations, with every promise that was made. Only
// `sound` and `damaged` make new ones.

import { CacheError, ioError } from '../contract/errors.ts';

type Working =
  | { readonly name: 'sound' | 'damaged' }
  | { readonly name: 'inherited'; readonly doubtfulFrom: number };

type State =
  | Working
  | { readonly name: 'stalled'; readonly failure: CacheError; readonly before: Working }
  | { readonly name: 'distrusted'; readonly failure: CacheError };

const SOUND: Working = { name: 'sound' };
const DAMAGED: Working = { name: 'damaged' };

/** A failure after which the file may not hold what was written to it. */
export class SyncFailure extends CacheError {
  constructor(cause: unknown) {
    const error = ioError('sync the log', cause);
    super(error.code, error.message, { cause: error.cause });
  }
}

/** The state of an open log. It does no I/O: those who do report to it, and ask it what is next. */
export class Health {
  #state: State;
  #failuresInARow = 0;
  /** Tells a file that may have lost writes from one that was only found unfit to take any. */
  #hasSyncFailed = false;
  /** Outlasts every state, until a flush has been told. */
  #loss: CacheError | undefined;

  private constructor(state: State) {
    this.#state = state;
  }

  /** A file that this process has just made. */
  static ofNewFile(): Health {
    return new Health(SOUND);
  }

  /** An intact file that is known to be synced up to `synced`. */
  static ofInheritedFile(synced: number): Health {
    return new Health({ name: 'inherited', doubtfulFrom: synced });
  }

  /** A file that must be replaced before anything is appended. */
  static ofUnfitFile(): Health {
    return new Health(awaitingRewrite());
  }

  /** Whether the buffer may be written as it is. */
  get takesWrites(): boolean {
    return this.#state.name === 'sound' || this.#state.name === 'damaged';
  }

  /** Why entries are refused, if they are. */
  get failure(): CacheError | undefined {
    return 'failure' in this.#state ? this.#state.failure : undefined;
  }

  /** The failures since the disk last took a write. The first is news, and each lengthens the wait. */
  get failuresInARow(): number {
    return this.#failuresInARow;
  }

  /** Whether writing to this file can ever be of use again. */
  get isTrusted(): boolean {
    return this.#state.name !== 'distrusted';
  }

  get needsRewrite(): boolean {
    const { name } = this.#unstalled;
    return name === 'damaged' || name === 'distrusted';
  }

  /** From where the file must be written again before it takes more, or `Infinity`. */
  get doubtfulFrom(): number {
    const state = this.#unstalled;
    return state.name === 'inherited' ? state.doubtfulFrom : Infinity;
  }

  /** Why a flush cannot say that all earlier writes are on disk, however well it goes. */
  get loss(): CacheError | undefined {
    return this.#loss;
  }

  /** The file has been put in order, and has taken the whole buffer. */
  wrote(): void {
    const state = this.#unstalled;
    this.#state = state.name === 'inherited' ? SOUND : state;
    if (this.isTrusted) this.#failuresInARow = 0;
  }

  /** A write failed, or a sync if this is a {@link SyncFailure}. */
  failed(failure: CacheError): void {
    const before = this.#unstalled;
    this.#failuresInARow++;
    this.#hasSyncFailed ||= failure instanceof SyncFailure;
    this.#state =
      before.name === 'distrusted' || failure instanceof SyncFailure
        ? { name: 'distrusted', failure }
        : { name: 'stalled', failure, before };
  }

  foundDamage(): void {
    const state = this.#state;
    if (this.#unstalled.name === 'inherited') this.#state = awaitingRewrite(this.failure);
    else if (state.name === 'stalled') this.#state = { ...state, before: DAMAGED };
    else if (state.name === 'sound') this.#state = DAMAGED;
  }

  /** A new file has taken the old one's place. `loss` says so if it lacks some of its entries. */
  wasRewritten(loss: CacheError | undefined): void {
    // After a failed sync, what is lost may be the very writes that a flush is waiting for.
    if (this.#hasSyncFailed) this.#loss = loss ?? this.#loss;
    this.#hasSyncFailed = false;
    this.#state = SOUND;
    this.#failuresInARow = 0;
  }

  /** Goes on as `other`, in a file that somebody else has made or that has been examined anew. */
  startAgain(other: Health): void {
    this.#state = other.#state;
  }

  /** A flush has rejected with the loss. */
  toldOfLoss(): void {
    this.#loss = undefined;
  }

  get #unstalled(): Exclude<State, { name: 'stalled' }> {
    return this.#state.name === 'stalled' ? this.#state.before : this.#state;
  }
}

function awaitingRewrite(
  failure = new CacheError('ERR_CACHE_IO', 'The log must be rewritten before it takes more.'),
): State {
  return { name: 'distrusted', failure };
}
