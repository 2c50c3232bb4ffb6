// A copy of a log that is in use. What has been appended never changes, so the log as it is at one
// moment is a length of its file and a copy of its buffer. The file is held open until it has been
// copied, even if a rewrite replaces it meanwhile.

import { statSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { CacheError, ioError } from '../contract/errors.ts';
import { onExit } from '../runtime/exit.ts';
import { distinctBits } from '../runtime/random.ts';
import { encodeHeader } from './format/header.ts';
import { LogFile } from './log-file.ts';
import { FencedFile } from './platform/fenced-file.ts';
import { assertLinksFair, realPath, succeeds } from './platform/paths.ts';
import type { File, System } from './platform/system.ts';
import { FrameReader, type ByteSource } from './reading/frame-reader.ts';
import { nextTurn } from './recovery/pacer.ts';
import { readHeader } from './recovery/survey.ts';
import { FrameBuffer } from './writing/frame-buffer.ts';

/** How much is checked and copied between two turns of the event loop. */
const SLICE_BYTES = 1024 * 1024;

/** What is to be copied. */
export interface Original {
  readonly system: System;
  readonly logPath: string;
  readonly codecName: string;
  /** Absent if the directory has no log. */
  readonly log: LogFile | undefined;
}

/** Makes `path` a whole, synced log of all that `original` holds now. Only between operations. */
export async function backUp(original: Original, path: string): Promise<void> {
  const { system, logPath, log } = original;
  const release = log?.file instanceof FencedFile ? log.file.keepOpen() : undefined;
  try {
    const target = checkTarget(original, resolve(path));
    const moment = log && new Moment(log, logPath);
    await publish(system, target, async (draft, draftPath) => {
      if (moment === undefined) writeEmptyLog(draft, original.codecName);
      else system.files.imitate(draftPath, logPath);
      await moment?.copyTo(draft, () => nextTurn(system.timers));
    });
  } catch (error) {
    throw ioError(`back up the cache to ${path}`, error);
  } finally {
    release?.();
  }
}

/** A log as it was when this was made. */
class Moment implements ByteSource {
  readonly #log: LogFile;
  readonly #logPath: string;
  readonly #written: number;
  readonly #buffered: Buffer;
  readonly #spareBytes: number;

  constructor(log: LogFile, logPath: string) {
    const { buffer } = log;
    buffer.seal();
    this.#log = log;
    this.#logPath = logPath;
    this.#written = buffer.start;
    this.#buffered = Buffer.from(buffer.bytes.subarray(0, buffer.length));
    this.#spareBytes = buffer.spareBytes;
  }

  read(into: Uint8Array, offset: number, length: number, position: number): number {
    const at = position - this.#written;
    if (at < 0) return this.#log.file.read(into, offset, Math.min(length, -at), position);
    return this.#buffered.copy(into, offset, at, Math.min(at + length, this.#buffered.length));
  }

  /** Writes the very bytes that it has checked. `pause` is awaited after each slice. */
  async copyTo(draft: File, pause: () => Promise<void>): Promise<void> {
    const end = this.#written + this.#buffered.length;
    const header = readHeader(this.#log.file, this.#logPath);
    if (header?.intact !== true || header.baseEnd > end) throw this.#damage(0);
    const frames = FrameReader.forScan(this, header.salt, end);
    let slice: Buffer[] = [encodeHeader(header)];
    let [copied, position] = [0, header.bytes];
    while (position < end) {
      const length = frames.readAt(position, end)?.length;
      if (length === undefined) throw this.#damage(position);
      slice.push(
        Buffer.from(frames.records.bytes.subarray(frames.frameAt, frames.frameAt + length)),
      );
      position += length;
      if (position - copied < SLICE_BYTES) continue;
      writeFully(draft, Buffer.concat(slice), copied);
      [slice, copied] = [[], position];
      await pause();
    }
    // Version 1 has no spare frames.
    if (header.version > 1) slice.push(this.#attestation(header.salt, end));
    writeFully(draft, Buffer.concat(slice), copied);
  }

  /** Without it, damage to the last frames of the copy would pass for a torn tail. */
  #attestation(salt: number, end: number): Buffer {
    const buffer = new FrameBuffer(salt, end);
    buffer.synced = end;
    buffer.spareBytes = this.#spareBytes;
    buffer.addSpare();
    return buffer.bytes.subarray(0, buffer.length);
  }

  #damage(position: number): CacheError {
    return new CacheError(
      'ERR_CACHE_DAMAGED',
      `${this.#logPath} is damaged at offset ${position}, so no backup was made. Compact or repair it first.`,
    );
  }
}

/** Where `path` leads, unless that is a file of the cache itself. */
function checkTarget({ system, logPath, log }: Original, path: string): string {
  assertLinksFair(path);
  const followed = system.files.follow(path);
  const target = join(realPath(dirname(followed)), basename(followed));
  if (![logPath, `${logPath}.tmp`].includes(target) && log?.file.isAt(target) !== true) {
    if (isReplaceable(target)) return target;
    throw new CacheError('ERR_CACHE_OPTION', `${path} is not a regular file. Name another file.`);
  }
  throw new CacheError('ERR_CACHE_OPTION', `${path} is the cache's own log. Name another file.`);
}

function isReplaceable(path: string): boolean {
  return statSync(path, { throwIfNoEntry: false })?.isFile() !== false;
}

/** Has `fill` write a file that then takes the place of `target`, whole or not at all. */
async function publish(
  { files }: System,
  target: string,
  fill: (draft: File, draftPath: string) => Promise<void>,
): Promise<void> {
  const draftPath = `${target}.${distinctBits().toString(16)}.tmp`;
  const draft = files.open(draftPath, 'create');
  const discard = (): void => void succeeds(() => files.remove(draftPath));
  const forgetExit = onExit(discard);
  try {
    await fill(draft, draftPath);
    await draft.syncAsync();
    files.rename(draftPath, target);
    // Where a directory cannot be synced, syncing the file makes its new name last.
    if (!(await files.syncDirectoryAsync(dirname(target)))) await draft.syncAsync();
  } finally {
    await draft.close();
    discard();
    forgetExit();
  }
}

function writeEmptyLog(draft: File, codecName: string): void {
  const log = LogFile.create(draft, codecName, 0);
  log.endBase(log.size(), 0);
}

function writeFully(file: File, bytes: Buffer, position: number): void {
  for (let done = 0; done < bytes.length;) {
    const count = file.write(bytes, done, bytes.length - done, position + done);
    if (count === 0) throw new Error('the file system accepts no more bytes');
    done += count;
  }
}
