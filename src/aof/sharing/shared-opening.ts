import { runNow, type Task } from '../../runtime/task.ts';
import type { LogFile } from '../log-file.ts';
import type { File } from '../platform/system.ts';
import { Opening, type Found, type RecoveryOptions } from '../recovery/recovery.ts';
import { SharedDirectory } from './shared-directory.ts';
import { withLock } from './turns.ts';

/** Opens a log beside other openers. It is examined as a view would, without the write lock. */
export class SharedOpening extends Opening {
  readonly #timeoutMs: number;
  #directory: SharedDirectory | undefined;

  constructor(path: string, options: RecoveryOptions & { readonly timeoutMs: number }) {
    super(path, options);
    this.#timeoutMs = options.timeoutMs;
  }

  get sharedDirectory(): SharedDirectory {
    const { system, codecName } = this.options;
    return (this.#directory ??= new SharedDirectory(
      system,
      system.files.ensureDirectory(this.path),
      codecName,
    ));
  }

  /** Examines `file`, which has taken the place of the log, blocking. */
  reexamine(file: File, checksAll: boolean): Found {
    try {
      runNow(this.inspect(file, checksAll));
      return this.found as Found;
    } catch (error) {
      void file.close();
      throw error;
    }
  }

  /** Whether `current` was found unfit to append to. It says so once, during a turn. */
  mustRewrite(current: LogFile): boolean {
    if (this.found === undefined) return false;
    const isUnfit = this.found.file === current && this.isUnfit;
    if (isUnfit && this.damagedBytes > 0) this.damagedFile = this.sharedDirectory.setLogAside();
    this.found = undefined;
    return isUnfit;
  }

  override close(): Promise<void> {
    return this.#directory?.dispose() ?? Promise.resolve();
  }

  protected override *openFile(): Task<File> {
    const directory = (this.directory = this.sharedDirectory);
    yield* directory.lock();
    const found = directory.openLogIfThere();
    if (typeof found === 'object') return found;
    const lock = {
      path: directory.path,
      tryLock: () => directory.tryLock(true),
      oustDead: () => directory.seat.freeIfHolderDead(),
      unlock: () => directory.seat.unlock(),
    };
    const patience = { timeoutMs: this.#timeoutMs, timers: this.options.system.timers };
    return yield* withLock(lock, patience, () => directory.openOrCreateLog());
  }

  protected override *inspect(file: File, checksAll: boolean): Task {
    yield* super.inspect(file, checksAll);
    if (this.found !== undefined) this.found.file.padding = undefined;
  }
}
