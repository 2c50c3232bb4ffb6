// A copy of a log that is in use, as one file. What has been appended never changes, so the log as
// it is at one moment is a range of addresses. Its files are held open until they have been copied,
// even if compaction deletes them meanwhile. So are the first few hundred blobs; an entry whose blob is
// gone by the time that its turn comes is left out.

import { CacheError, ioError } from '../contract/errors.ts';
import { basename, Buffer, dirname, fs, join, resolve } from '../runtime/built-ins.ts';
import { succeeds } from '../runtime/calls.ts';
import { onExit } from '../runtime/exit.ts';
import { distinctBits, secretBits } from '../runtime/random.ts';
import { runLater } from '../runtime/task.ts';
import { attach } from './blobs/attachments.ts';
import { type BlobReader, LostBlob } from './blobs/blocks.ts';
import type { BlobRef } from './format/form.ts';
import { FRAME_HEADER_BYTES, sealFrame } from './format/frame.ts';
import { encodeHeader, newHeader } from './format/header.ts';
import { Kind } from './format/record.ts';
import { writeVarint } from './format/varint.ts';
import type { Log } from './log.ts';
import { assertLinksFair, realPath } from './platform/paths.ts';
import type { File, System } from './platform/system.ts';
import { type ByteSource, FrameReader } from './reading/frame-reader.ts';
import { headOf, readHeader } from './recovery/open-log.ts';
import { nextTurn } from './recovery/pacer.ts';
import { type Segment, writeFully } from './segment.ts';
import { USUAL_THRESHOLDS } from './thresholds.ts';
import { versionTagOf } from './versions.ts';
import { attestation } from './writing/frame-buffer.ts';

/** How much is checked and copied between two turns of the event loop. */
const SLICE_BYTES = 1024 * 1024;

/** More could leave the program without descriptors. */
const BLOBS_HELD_OPEN = 128;
/** A record that deletes a slot, or else is void, padded to one length. */
const CELL_BYTES = 7;

/** What is to be copied. */
export interface Original {
  readonly system: System;
  readonly logPath: string;
  readonly codecName: string;
  /** Absent if the directory has no log. */
  readonly log: Log | undefined;
  /** The blobs of the entries. */
  readonly blobs: readonly (BlobRef & { readonly slot: number })[];
}

/** Makes `path` a whole, synced log of all that `original` holds now. Only between transactions. */
export async function backUp(original: Original, path: string): Promise<void> {
  const { system, logPath, log } = original;
  let snapshot: Snapshot | undefined;
  if (log !== undefined) log.pins++;
  try {
    const target = checkTarget(original, resolve(path));
    snapshot = log && new Snapshot(log, original.blobs);
    await publish(system, target, async (file, temporaryPath) => {
      if (snapshot === undefined) {
        writeAll(file, [encodeHeader(newHeader(original.codecName))], 0);
        return;
      }
      system.files.imitate(temporaryPath, logPath);
      await snapshot.copyTo(file, () => nextTurn(system.timers));
    });
  } catch (error) {
    throw ioError(`back up the cache to ${path}`, error);
  } finally {
    if (log !== undefined) log.pins--;
    await snapshot?.close();
  }
}

/** A log as it was when this was made. */
class Snapshot implements ByteSource {
  declare private readonly log: Log;
  declare private readonly first: Segment;
  declare private readonly written: number;
  declare private readonly buffered: Buffer;
  declare private readonly spareBytes: number;

  declare private readonly blobs: Original['blobs'];
  declare private readonly readers: (BlobReader | undefined)[];

  constructor(log: Log, blobs: Original['blobs']) {
    const { buffer } = log;
    buffer.seal();
    this.log = log;
    this.first = log.segments[0];
    this.written = buffer.start;
    this.buffered = Buffer.from(buffer.bytes.subarray(0, buffer.length));
    this.spareBytes = buffer.spareBytes;
    this.blobs = blobs;
    this.readers = [];
    for (const [i, blob] of blobs.slice(0, BLOBS_HELD_OPEN).entries())
      succeeds(() => (this.readers[i] = log.openBlob(blob)));
  }

  async close(): Promise<void> {
    await Promise.all(this.readers.map(async (reader) => reader?.close()));
  }

  read(into: Uint8Array, offset: number, length: number, address: number): number {
    const at = address - this.written;
    if (at < 0) return this.log.read(into, offset, Math.min(length, -at), address, true);
    return this.buffered.copy(into, offset, at, Math.min(at + length, this.buffered.length));
  }

  /** Writes the very bytes that it has checked. `pause` is awaited after each slice. */
  async copyTo(file: File, pause: () => Promise<void>): Promise<void> {
    const { log, first, blobs } = this;
    const end = this.written + this.buffered.length;
    const header = readHeader(first.file, log.firstPath);
    if (header?.intact !== true || header.baseEnd > first.positionOf(end) || log.isHeadless)
      throw this.damage(0);
    // With a salt of its own, it is not taken for a part of this log if it is restored among its files.
    const salt = log.isLegacy ? header.salt : secretBits();
    const frames = FrameReader.forScan(this, header.salt, end - first.start);
    const removals = Buffer.alloc(
      blobs.length > 0 ? FRAME_HEADER_BYTES + CELL_BYTES * blobs.length : 0,
    );
    const last = attestation(salt, end + removals.length, blobs.length > 0 ? 0 : this.spareBytes);
    const baseEnd =
      blobs.length > 0 ? first.positionOf(end) + removals.length + last.length : header.bytes;
    const isJoined = header.isJoined === true || first.end < end || blobs.length > 0;
    const versionTag = versionTagOf(log.directory.path);
    let slice: Buffer[] = [
      log.isLegacy
        ? headOf(first.file).subarray(0, header.bytes)
        : encodeHeader({ ...header, salt, baseEnd, isJoined, versionTag }),
    ];
    let copied = 0;
    for (let address = first.start; address < end;) {
      const frame = frames.readAt(address, end);
      if (frame === undefined) throw this.damage(address);
      const { records, frameAt } = frames;
      const bytes = Buffer.from(records.bytes.subarray(frameAt, frameAt + frame.length));
      if (records.nextKind === Kind.Seal) bytes[records.end - frameAt] = Kind.Void;
      sealFrame(bytes, 0, address, salt, frame);
      slice.push(bytes);
      address += frame.length;
      if (first.positionOf(address) - copied < SLICE_BYTES) continue;
      writeAll(file, slice, copied);
      [slice, copied] = [[], first.positionOf(address)];
      await pause();
    }
    if (blobs.length > 0) {
      await this.attachBlobs(file, baseEnd, removals);
      sealFrame(removals, 0, end, salt, { length: removals.length, synced: end, flags: 0 });
    }
    // Without the last, damage to the frames before it would pass for a torn tail. Version 1 has no spare frames.
    if (header.version > 1) slice.push(removals, last);
    writeAll(file, slice, copied);
  }

  /** Fills the frame `removals` with a record for each blob, which deletes its entry if it is gone. */
  private async attachBlobs(file: File, position: number, removals: Buffer): Promise<void> {
    for (const [i, blob] of this.blobs.entries()) {
      const cell = removals.subarray(FRAME_HEADER_BYTES + CELL_BYTES * i);
      cell.set([Kind.Void, CELL_BYTES - 2]);
      try {
        const reader = (this.readers[i] ??= this.log.openBlob(blob));
        position = await runLater(attach(reader, file, position, USUAL_THRESHOLDS.blockBytes));
        await reader.close();
      } catch (error) {
        if (!(error instanceof LostBlob) || error.offset !== undefined) throw error;
        cell[0] = Kind.Delete;
        writeVarint(cell, 2, blob.slot);
      }
    }
  }

  private damage(address: number): CacheError {
    return new CacheError(
      'ERR_CACHE_DAMAGED',
      `${this.log.directory.logPath} is damaged near byte ${address}, so no backup was made. Compact or repair it first.`,
    );
  }
}

/** Where `path` leads, unless that is a file of the cache itself. */
function checkTarget({ system, logPath, log }: Original, path: string): string {
  assertLinksFair(path);
  const followed = system.files.follow(path);
  const target = join(realPath(dirname(followed)), basename(followed));
  const isOwn =
    target.startsWith(logPath) &&
    /^(\.(tmp|reserve|\d{16}|blobs([/\\].*)?))?$/.test(target.slice(logPath.length));
  if (!isOwn && log?.segments.some(({ file }) => file.isAt(target)) !== true) {
    if (isReplaceable(target)) return target;
    throw new CacheError('ERR_CACHE_OPTION', `${path} is not a regular file. Name another file.`);
  }
  throw new CacheError('ERR_CACHE_OPTION', `${path} is the cache's own log. Name another file.`);
}

function isReplaceable(path: string): boolean {
  return fs.statSync(path, { throwIfNoEntry: false })?.isFile() !== false;
}

/** Has `fill` write a file that then takes the place of `target`, whole or not at all. */
async function publish(
  { files }: System,
  target: string,
  fill: (file: File, temporaryPath: string) => Promise<void>,
): Promise<void> {
  const temporaryPath = `${target}.${distinctBits().toString(16)}.tmp`;
  const file = files.open(temporaryPath, 'create');
  const discard = (): void => void succeeds(() => files.remove(temporaryPath));
  const forgetExit = onExit(discard);
  try {
    await fill(file, temporaryPath);
    await file.syncAsync();
    files.rename(temporaryPath, target);
    // Where a directory cannot be synced, syncing the file makes its new name last.
    if (!(await files.syncDirectoryAsync(dirname(target)))) await file.syncAsync();
  } finally {
    await file.close();
    discard();
    forgetExit();
  }
}

function writeAll(file: File, parts: readonly Buffer[], position: number): void {
  const bytes = Buffer.concat(parts);
  writeFully(file, bytes, bytes.length, position);
}
