import type { Task, Wait } from '../../runtime/task.ts';
import type { Lock } from '../locking/lock.ts';
import type { Membership } from '../locking/membership.ts';

/** An open file. `read` and `write` may move fewer bytes than asked, and return how many. */
export interface File {
  size(): number;
  read(into: Uint8Array, offset: number, length: number, position: number): number;
  /**
   * With `isEnd`, the file should end at `position`. One that was opened as shared then overwrites
   * nothing even if it does not, and throws `ERR_CACHE_OUTCOME_UNKNOWN`.
   */
  write(
    from: Uint8Array,
    offset: number,
    length: number,
    position: number,
    isEnd?: boolean,
  ): number;
  /** These two are like `read` and `write`, off the main thread. */
  readAsync(into: Uint8Array, offset: number, length: number, position: number): Promise<number>;
  writeAsync(from: Uint8Array, offset: number, length: number, position: number): Promise<number>;
  truncate(size: number): void;
  /** Fails if anything written so far was lost, even if a `syncAsync` has been told so. */
  sync(): void;
  /** Likewise, even if a `sync` has been told. Only one may be under way at a time. */
  syncAsync(): Promise<void>;
  /** Whether `path` still names this very file. */
  isAt(path: string): boolean;
  /** Whether it has a hard link, through which another cache could write to it. */
  hasOtherNames(): boolean;
  /** Gives back what only writing and syncing need. */
  stopWriting(): void;
  /** Closes the file once its calls have ended, blocking if that `isUrgent`. Never rejects. */
  close(isUrgent?: boolean): Promise<void>;
}

/** `'create'` makes a new file, and fails if there is one. */
export type OpenMode = 'read' | 'update' | 'create';

/** All the I/O that the log does, so that tests can put a simulated disk in its place. */
export interface FileSystem {
  /** Creates the directory and its parents, durably, unless they exist. Returns its real path. */
  ensureDirectory(path: string): string;
  /** Creates a directory with the owner and the mode of its parent, unless it exists. */
  makeDirectory(path: string): void;
  /** Fails unless it is empty. */
  removeDirectory(path: string): void;
  lock(directory: string, logPath: string): Task<Lock>;
  /** Like `lock`, for one of many openers. */
  join(directory: string, logPath: string): Task<Membership>;
  /** Where `path` leads, if it is a symbolic link. */
  follow(path: string): string;
  list(directory: string): string[];
  /** The length of the file at `path`, or of the files in it if it is a directory. 0 if it is gone. */
  sizeOf(path: string): number;
  /** What the volume of `directory` has room for, or `Infinity` if it does not say. */
  freeBytes(directory: string): number;
  open(path: string, mode: OpenMode, isShared?: boolean): File;
  /** Gives a new file the owner and the mode of the file `model`, which it is to replace. */
  imitate(path: string, model: string): void;
  /** Replaces `to` in one step. */
  rename(from: string, to: string): void;
  /** Makes the contents of `from` available under the new name `to` as well. */
  preserve(from: string, to: string): void;
  /** Deletes a file, if there is one. */
  remove(path: string): void;
  /** Returns false if directories cannot be synced here. */
  syncDirectory(path: string): boolean;
  syncDirectoryAsync(path: string): Promise<boolean>;
}

/** Cancels a timer. */
export type Cancel = () => void;

/** All the scheduling that the log does, so that a seed can reproduce any interleaving. */
export interface Timers {
  /** A monotonic reading. */
  nowMs(): number;
  /** Calls back when the running code, and the promise jobs it started, have ended. */
  afterTurn(callback: () => void): void;
  /** Calls back once the event loop has gone round. Keeps the process alive until then. */
  nextTurn(callback: () => void): Cancel;
  /** Calls back after a delay. Does not keep the process alive. */
  after(delayMs: number, callback: () => void): Cancel;
  /** A delay that is waited for, and so keeps the process alive. */
  pause(ms: number): Wait<void>;
}

/** The world outside the log. */
export interface System {
  readonly files: FileSystem;
  readonly timers: Timers;
}
