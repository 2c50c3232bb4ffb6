// Opening the file of a log: lock, examine, and afterwards prepare whatever repair it needs.

import { resolve } from 'node:path';
import { CacheError, ioError, show } from '../../contract/errors.ts';
import { waitFor, type Task } from '../../runtime/task.ts';
import type { Root } from '../checkpoints/root.ts';
import { FORMAT_VERSION, type FoundHeader } from '../format/header.ts';
import { Health } from '../health.ts';
import { LogFile } from '../log-file.ts';
import { Directory } from '../platform/directory.ts';
import type { File, System } from '../platform/system.ts';
import type { Thresholds } from '../thresholds.ts';
import { fillerBytes } from '../writing/padding.ts';
import { examine, examineBesideWriter, type Examined } from './examine.ts';
import type { OnDamage } from './replay.ts';
import { readHeader } from './survey.ts';

/** How to open a log. */
export interface RecoveryOptions {
  readonly system: System;
  readonly thresholds: Thresholds;
  readonly codecName: string;
  readonly onDamage: OnDamage;
  /** Whether to check every frame now, however long the log is. */
  readonly checksAll: boolean;
  readonly readOnly: boolean;
  readonly shared: boolean;
  /** How much memory may hold frames that have been read. */
  readonly frameCacheBytes: number;
}

/** A log that was there, and has yet to be replayed. */
export interface Found extends Examined {
  readonly file: LogFile;
}

/** A log with the right to append to it. */
export interface Writable {
  readonly directory: Directory;
  readonly file: LogFile;
  readonly health: Health;
}

/** The directory of a cache that is being opened. Nothing in it is changed before `takeOver`. */
export class Opening {
  /** Absent if there is no log, or it ends inside its header. */
  found: Found | undefined;
  truncatedBytes = 0;
  damagedBytes = 0;
  /** Where a damaged log was kept. */
  damagedFile: string | undefined;

  protected readonly path: string;
  protected readonly options: RecoveryOptions;
  protected directory: Directory | undefined;

  #file: File | undefined;
  #mayRelyOn: (root: Root) => boolean = () => false;

  constructor(path: string, options: RecoveryOptions) {
    this.path = resolve(path);
    this.options = options;
  }

  /** Locks the directory, unless it is only read, and examines its log. */
  *examine(mayRelyOn: (root: Root) => boolean): Task {
    this.#mayRelyOn = mayRelyOn;
    const file = (this.#file = yield* this.openFile());
    if (file !== undefined) yield* this.inspect(file, this.options.checksAll);
  }

  /** Where the log lies, once it has been examined. */
  get logPath(): string {
    return (this.directory as Directory).logPath;
  }

  /** Whether the log that was found must be replaced before anything is appended. */
  protected get isUnfit(): boolean {
    const { file } = this.found as Found;
    // A copy made of hard links must neither change with this cache nor write to its file.
    return (
      this.damagedBytes > 0 || file.header.version !== FORMAT_VERSION || file.file.hasOtherNames()
    );
  }

  protected *openFile(): Task<File | undefined> {
    const { system, readOnly } = this.options;
    // The real path, so that a symbolic link which is moved later cannot lead us elsewhere.
    const path = readOnly ? this.path : system.files.ensureDirectory(this.path);
    const directory = (this.directory = new Directory(system.files, path));
    if (!readOnly) yield* directory.lock();
    return directory.openLog(readOnly ? 'read' : 'update');
  }

  protected *inspect(file: File, checksAll: boolean): Task {
    const { system, readOnly, shared, codecName, onDamage, frameCacheBytes } = this.options;
    const directory = this.directory as Directory;
    const header = readHeader(file, directory.logPath, codecName);
    if (header === undefined) {
      this.truncatedBytes = file.size();
      return;
    }
    const how = {
      timers: system.timers,
      checkedBytes: this.options.thresholds.checkedBytes,
      mayRelyOn: checksAll ? () => false : this.#mayRelyOn,
    };
    const { survey, root } = this.#hasOtherCodec(header, directory)
      ? allDamaged(header, file.size())
      : yield* (readOnly || shared ? examineBesideWriter : examine)(file, header, how);
    this.damagedBytes = survey.damage.reduce((sum, { start, end }) => sum + end - start, 0);
    if (this.damagedBytes > 0 && onDamage === 'throw') {
      throw new CacheError(
        'ERR_CACHE_DAMAGED',
        `${directory.logPath} has ${this.damagedBytes} damaged bytes, the first at offset ${survey.damage[0].start}. ` +
          "Restore a backup, or open it with onDamage: 'drop' or 'salvage'.",
      );
    }
    this.truncatedBytes = survey.size - survey.end - fillerBytes(file, survey.end, survey.size);
    const log = LogFile.adopt(
      file,
      { ...survey, header: { ...header, codec: codecName } },
      frameCacheBytes,
    );
    this.found = { file: log, survey, root };
  }

  /** Makes the directory ready for writing, once the log has been replayed. */
  *takeOver(): Task<Writable> {
    const directory = this.directory as Directory;
    if (this.found === undefined) {
      void this.#file?.close();
      const file = yield* this.#createLog(directory);
      return { directory, file, health: Health.ofNewFile() };
    }
    const { file, survey } = this.found;
    directory.removeLeftovers();
    if (this.damagedBytes > 0) this.damagedFile = directory.setLogAside();
    const health = this.isUnfit ? Health.ofUnfitFile() : Health.ofInheritedFile(survey.synced);
    // Or this would keep the first generation of the log, and the frames that it has read.
    this.found = undefined;
    return { directory, file, health };
  }

  /** Gives up the file and the directory. The lock is free at once. */
  close(): Promise<void> {
    this.directory?.unlock();
    return this.#file?.close() ?? Promise.resolve();
  }

  /** `thrown` as the error with which opening fails. */
  explain(thrown: unknown): CacheError {
    return ioError(`${this.options.readOnly ? 'read' : 'open'} the cache in ${this.path}`, thrown);
  }

  /** Values are never handed to a codec that may not have written them. */
  #hasOtherCodec({ codec, intact, isMended }: FoundHeader, { logPath }: Directory): boolean {
    const { codecName } = this.options;
    if (codec === codecName || !(intact || isMended)) return codec !== codecName;
    throw new CacheError(
      'ERR_CACHE_FORMAT',
      `${logPath} was written with the codec ${show(codec)} and cannot be opened with ` +
        `${show(codecName)}. Pass the same codec option as before.`,
    );
  }

  /** A new log appears whole or not at all, so a crash never leaves a torn header. */
  *#createLog(directory: Directory): Task<LogFile> {
    const file = (this.#file = directory.createDraft());
    try {
      const log = LogFile.create(file, this.options.codecName, this.options.frameCacheBytes);
      log.endBase(log.size(), 0);
      yield* waitFor({ now: () => log.write(true), later: () => log.syncAsync() });
      directory.promoteDraft(file);
      return log;
    } catch (error) {
      void directory.discardDraft(file);
      throw error;
    }
  }
}

function allDamaged(header: FoundHeader, size: number): Examined {
  const damage = [{ start: 0, end: size, isHarmless: false }];
  const whole = { size, end: size, synced: size, attested: true };
  return { survey: { ...whole, header, damage, policyFrame: 0, spareBytes: 0 }, root: undefined };
}
