// What the commands learn from the log itself, without a cache around it.

import { statSync } from 'node:fs';
import { resolve } from 'node:path';
import { examineBesideWriter } from '../../aof/recovery/examine.ts';
import { json } from '../../codec/json.ts';
import { messagePack } from '../../codec/message-pack.ts';
import { Directory } from '../../aof/platform/directory.ts';
import { nodeSystem } from '../../aof/platform/node-system.ts';
import { readHeader, type Range } from '../../aof/recovery/survey.ts';
import type { File } from '../../aof/platform/system.ts';
import { checkDirectory } from '../../contract/checks.ts';
import { CacheError, codeOf, ioError, show } from '../../contract/errors.ts';
import type { Codec } from '../../index.ts';
import { runLater } from '../../runtime/task.ts';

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
}

/** The log in `directory`, if there is one. */
export async function findLog(directory: string): Promise<StoredLog | undefined> {
  if (statSync(checkDirectory(directory), { throwIfNoEntry: false })?.isFile()) {
    throw new CacheError(
      'ERR_CACHE_IO',
      `${resolve(directory)} is a file. Give the cache's directory.`,
    );
  }
  return withLogFile(directory, (file, path) => {
    const header = readHeader(file, path);
    if (header === undefined || header.codec === messagePack.name) return { directory, path };
    if (!header.intact && !header.isMended) return { directory, path, isCodecUnknown: true };
    if (header.codec === json.name) return { directory, path, codec: json };
    return { directory, path, codec: passThrough(header.codec), isOpaque: true };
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

/** The synced bytes of `log` that fail their checks. */
export async function findDamage({ directory }: StoredLog): Promise<readonly Range[]> {
  const examined = await withLogFile(directory, (file, path) => {
    const header = readHeader(file, path);
    const how = { timers: nodeSystem.timers, checkedBytes: Infinity, mayRelyOn: () => false };
    return header && runLater(examineBesideWriter(file, header, how));
  });
  return examined?.survey.damage ?? [];
}

/** The advice that goes with any damage. */
export function repairAdvice(directory: string): string {
  return `Run "aof-cache repair" on ${directory} to salvage what is intact.`;
}

async function withLogFile<T>(
  path: string,
  read: (file: File, logPath: string) => T | Promise<T>,
): Promise<T | undefined> {
  const absolute = resolve(checkDirectory(path));
  let file: File | undefined;
  try {
    const directory = new Directory(nodeSystem.files, absolute);
    file = directory.openLog('read');
    return file && (await read(file, directory.logPath));
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return undefined;
    throw ioError(`read the cache in ${absolute}`, error);
  } finally {
    await file?.close();
  }
}

function passThrough(name: string): Codec<unknown> {
  return { name, encode: (bytes) => bytes as Uint8Array, decode: (bytes) => bytes };
}
