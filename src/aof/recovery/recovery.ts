// Opening a log: lock, survey, replay, and prepare whatever repair the file needs.

import { resolve } from 'node:path';
import { CacheError, ioError, show } from '../../contract/errors.ts';
import { runLater } from '../../runtime/task.ts';
import { Health } from '../health.ts';
import { Directory } from '../platform/directory.ts';
import { LogFile } from '../log-file.ts';
import { fillerBytes } from '../writing/padding.ts';
import { RecordIndex } from '../reading/record-index.ts';
import { replayLog, type OnDamage, type Replayer } from './replay.ts';
import { surveyBesideWriter, surveyLog, type Survey } from './survey.ts';
import type { File, System } from '../platform/system.ts';

/** How to open a log. */
export interface RecoveryOptions {
  readonly system: System;
  readonly codecName: string;
  readonly onDamage: OnDamage;
}

/** What a log held, and what was wrong with it. */
export interface Recovered {
  /** Absent only for a reader of a directory that has no log. */
  readonly file: LogFile | undefined;
  readonly health: Health;
  readonly notes: Map<string, Uint8Array>;
  readonly truncatedBytes: number;
  readonly damagedBytes: number;
  readonly damagedFile: string | undefined;
}

/** A recovered log with the right to append to it. */
export interface RecoveredForWriting extends Recovered {
  readonly file: LogFile;
  readonly directory: Directory;
}

/** Replays the log in `path` without a lock and without changing anything. */
export async function recoverForReading(
  path: string,
  options: RecoveryOptions,
  replayer: Replayer,
): Promise<Recovered> {
  let file: File | undefined;
  try {
    const directory = new Directory(options.system.files, resolve(path));
    file = directory.openLog('read');
    const recovered = await recover(file, directory, options, replayer, surveyBesideWriter);
    if (recovered.file === undefined) await file?.close();
    return recovered;
  } catch (error) {
    await file?.close();
    throw ioError(`read the cache in ${resolve(path)}`, error);
  }
}

/** Locks `path` and replays its log, or creates one. Nothing is changed unless that succeeds. */
export async function recoverForWriting(
  path: string,
  options: RecoveryOptions,
  replayer: Replayer,
): Promise<RecoveredForWriting> {
  const { files } = options.system;
  let directory: Directory | undefined;
  let file: File | undefined;
  try {
    // The real path, so that a symbolic link which is moved later cannot lead us elsewhere.
    directory = new Directory(files, files.ensureDirectory(resolve(path)));
    await runLater(directory.lock());
    file = directory.openLog('update');
    const recovered = await recover(file, directory, options, replayer, surveyLog);
    if (recovered.file === undefined) {
      await file?.close();
      file = undefined;
      return { ...recovered, directory, file: await createLog(directory, options) };
    }
    directory.removeLeftovers();
    const damagedFile = recovered.health.isTrusted ? undefined : directory.setLogAside();
    // A copy made of hard links must neither change with this cache nor write to its file.
    const health = recovered.file.file.hasOtherNames() ? Health.ofUnfitFile() : recovered.health;
    return { ...recovered, directory, health, damagedFile, file: recovered.file };
  } catch (error) {
    await file?.close();
    directory?.unlock();
    throw ioError(`open the cache in ${resolve(path)}`, error);
  }
}

async function recover(
  file: File | undefined,
  { logPath }: Directory,
  options: RecoveryOptions,
  replayer: Replayer,
  takeSurvey: typeof surveyLog,
): Promise<Recovered> {
  const { timers } = options.system;
  const found = file && (await takeSurvey(file, logPath, timers, options.codecName));
  if (file === undefined || found === undefined) {
    replayer.begin({ damaged: false, hasPolicyState: false });
    const nothing = { file: undefined, notes: new Map<string, Uint8Array>() };
    return {
      ...nothing,
      health: Health.ofNewFile(),
      truncatedBytes: file?.size() ?? 0,
      damagedBytes: 0,
      damagedFile: undefined,
    };
  }

  const survey = checkCodec(found, options.codecName, logPath);
  const damagedBytes = survey.damage.reduce((sum, { start, end }) => sum + end - start, 0);
  if (damagedBytes > 0 && options.onDamage === 'throw') {
    throw new CacheError(
      'ERR_CACHE_DAMAGED',
      `${logPath} has ${damagedBytes} damaged bytes, the first at offset ${survey.damage[0].start}. ` +
        "Restore a backup, or open it with onDamage: 'drop' or 'salvage'.",
    );
  }
  const header = { ...survey.header, codec: options.codecName };
  const log = new LogFile(file, header, header.bytes, survey.end, new RecordIndex());
  const notes = await replayLog(log, survey, options.onDamage, replayer, timers);
  log.adopt(survey.attested);
  const health = damagedBytes > 0 ? Health.ofUnfitFile() : Health.ofInheritedFile(survey.synced);
  const truncatedBytes = survey.size - survey.end - fillerBytes(file, survey.end, survey.size);
  return { file: log, health, notes, truncatedBytes, damagedBytes, damagedFile: undefined };
}

/** Values are never handed to a codec that may not have written them. */
function checkCodec(survey: Survey, codecName: string, logPath: string): Survey {
  const { header, size } = survey;
  if (header.codec === codecName) return survey;
  if (!header.intact) return { ...survey, end: size, damage: [{ start: 0, end: size }] };
  throw new CacheError(
    'ERR_CACHE_FORMAT',
    `${logPath} was written with the codec ${show(header.codec)} and cannot be opened with ` +
      `${show(codecName)}. Pass the same codec option as before.`,
  );
}

/** A new log appears whole or not at all, so a crash never leaves a torn header. */
async function createLog(directory: Directory, options: RecoveryOptions): Promise<LogFile> {
  const file = directory.createDraft();
  try {
    const log = LogFile.create(file, options.codecName);
    log.endBase();
    await log.syncAsync();
    directory.promoteDraft(file);
    return log;
  } catch (error) {
    await directory.discardDraft(file);
    throw error;
  }
}
