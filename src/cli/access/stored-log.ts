// What the commands learn from the log itself, without a cache around it.

import { statSync } from 'node:fs';
import { resolve } from 'node:path';
import { Directory } from '../../aof/directory.ts';
import { nodeSystem } from '../../aof/platform/node-system.ts';
import { recover } from '../../aof/recovery/examine.ts';
import { openLog } from '../../aof/recovery/open-log.ts';
import type { Damage } from '../../aof/recovery/survey.ts';
import { versionTagOf } from '../../aof/versions.ts';
import { json } from '../../codec/json.ts';
import { messagePack } from '../../codec/message-pack.ts';
import { checkDirectory } from '../../contract/checks.ts';
import { CacheError, codeOf, ioError, show } from '../../contract/errors.ts';
import type { Codec } from '../../index.ts';
import { runLater } from '../../runtime/task.ts';

const READING = { codecName: undefined, readOnly: true, frameCacheBytes: 0 };

/** The log of a directory, as its header describes it. */
export interface StoredLog {
  readonly directory: string;
  readonly path: string;
  /** Absent for the default codec. */
  readonly codec?: Codec<unknown> | undefined;
  /** Whether `codec` only stands in for a program's own, and passes its bytes through. */
  readonly isOpaque?: boolean;
  /** Whether the header is damaged and names a codec that may never have existed. */
  readonly isCodecUnknown?: boolean;
  /** Whether it is the backup of a version, which no opener of that has taken over yet. */
  readonly awaitsVersion?: boolean;
}

/** The log in `directory`, if there is one. */
export async function findLog(directory: string): Promise<StoredLog | undefined> {
  if (statSync(checkDirectory(directory), { throwIfNoEntry: false })?.isFile()) {
    throw new CacheError(
      'ERR_CACHE_IO',
      `${resolve(directory)} is a file. Give the cache's directory.`,
    );
  }
  return withDirectory(directory, (files) => {
    const path = files.logPath;
    const header = openLog(files, READING)?.header;
    if (header === undefined && files.openFirst('read') === undefined) return undefined;
    const tag = header?.versionTag ?? 0;
    const log = { directory, path, awaitsVersion: tag !== 0 && tag !== versionTagOf(files.path) };
    if (header === undefined || header.codec === messagePack.name) return log;
    if (!header.intact && !header.isMended) return { directory, path, isCodecUnknown: true };
    if (header.codec === json.name) return { ...log, codec: json };
    return { ...log, codec: passThrough(header.codec), isOpaque: true };
  });
}

/** The log in `directory`. A mistyped path must not pass for an empty cache, or become one. */
export async function requireLog(directory: string): Promise<StoredLog> {
  const log = await findLog(directory);
  if (log !== undefined) return log;
  throw new CacheError('ERR_CACHE_IO', `There is no cache in ${resolve(directory)}.`);
}

/** Throws if the values in `log` are in a program's own codec. */
export function assertKnownCodec(log: StoredLog | undefined, command: string): void {
  if (!log?.isOpaque) return;
  throw new CacheError(
    'ERR_CACHE_FORMAT',
    `The values in ${log.path} use the codec ${show(log.codec?.name)}, which only your program ` +
      `has. "${command}" needs it; all commands but get, set, export and import work without.`,
  );
}

/** Throws if a change would make `log` one without a version, which its own program would then delete. */
export function assertChangeable(log: StoredLog | undefined): void {
  if (!log?.awaitsVersion) return;
  const message = `${log.path} is the backup of a cache with a version. Have your program open it first.`;
  throw new CacheError('ERR_CACHE_FORMAT', message);
}

/** The synced bytes of `log` that fail their checks. */
export async function findDamage({ directory }: StoredLog): Promise<readonly Damage[]> {
  const how = {
    ...READING,
    timers: nodeSystem.timers,
    checkedBytes: Infinity,
    mayRelyOn: () => false,
    hasWriters: true,
  };
  const examined = await withDirectory(directory, (files) => runLater(recover(files, how)));
  return examined?.survey.damage ?? [];
}

/** The advice that goes with any damage. */
export function repairAdvice(directory: string): string {
  return `Run "aof-cache repair" on ${directory} to salvage what is intact.`;
}

async function withDirectory<T>(
  path: string,
  read: (directory: Directory) => T | Promise<T>,
): Promise<T | undefined> {
  const absolute = resolve(checkDirectory(path));
  let directory: Directory | undefined;
  try {
    return await read((directory = new Directory(nodeSystem.files, absolute)));
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return undefined;
    throw ioError(`read the cache in ${absolute}`, error);
  } finally {
    await directory?.dispose();
  }
}

function passThrough(name: string): Codec<unknown> {
  return { name, encode: (bytes) => bytes as Uint8Array, decode: (bytes) => bytes };
}
