// A backup is one file, so its blobs are attached to the end of its log, each behind a label:
//
//   id f64 | length f64 | CRC-32 u32
//
// A view reads them there. The first writer moves them to files of their own, last first, so that it
// needs room for only one of them twice.

import { succeeds } from '../../runtime/calls.ts';
import type { File } from '../platform/system.ts';
import { Buffer, crc32 } from '../../runtime/built-ins.ts';
import { runNow, type Task } from '../../runtime/task.ts';
import type { BlobRef } from '../format/form.ts';
import { readFully } from '../reading/frame-reader.ts';
import { type Segment, writeFully } from '../segment.ts';
import type { BlobDirectory } from './blob-directory.ts';
import { type BlobReader, BLOCK_HEADER_BYTES, writeAt } from './blocks.ts';

const LABEL_BYTES = 20;
const CRC_AT = 16;
const COPY_BYTES = 512 * 1024;

/** A blob in a backup. */
export interface Attachment extends BlobRef {
  readonly start: number;
}

/** The blobs that are attached to `segment`, up to the first that is cut short or whose label is damaged. */
export function findAttachments({ file, attachedAt }: Segment): Attachment[] {
  const found: Attachment[] = [];
  const label = Buffer.alloc(LABEL_BYTES);
  const size = file.size();
  for (let at = attachedAt; at + LABEL_BYTES <= size;) {
    readFully(file, label, LABEL_BYTES, at);
    const [id, fileBytes, start] = [label.readDoubleLE(0), label.readDoubleLE(8), at + LABEL_BYTES];
    if (
      label.readUInt32LE(CRC_AT) !== crc32(label.subarray(0, CRC_AT)) ||
      !(fileBytes >= 0 && start + fileBytes <= size)
    )
      break;
    found.push({ id, fileBytes, start });
    at = start + fileBytes;
  }
  return found;
}

/** Writes the blob of `reader` at `position` of `file`, checking it on the way. Returns where it ends. */
export function* attach(
  reader: BlobReader,
  file: File,
  position: number,
  blockBytes: number,
): Task<number> {
  const label = Buffer.alloc(LABEL_BYTES);
  label.writeDoubleLE(reader.blob.fileBytes, label.writeDoubleLE(reader.blob.id));
  label.writeUInt32LE(crc32(label.subarray(0, CRC_AT)), CRC_AT);
  const memory = Buffer.allocUnsafeSlow(BLOCK_HEADER_BYTES + blockBytes);
  for (let bytes: Buffer = label; ; bytes = yield* reader.nextBlock(memory)) {
    yield* writeAt(file, bytes, position);
    position += bytes.length;
    if (reader.isAtEnd) return position;
  }
}

/** Moves the blobs that are attached to `segment` into `blobs`. A crash leaves each in one place or in both. */
export function detachAll(segment: Segment, blobs: BlobDirectory): void {
  const attachments = findAttachments(segment).reverse();
  const memory = Buffer.allocUnsafeSlow(COPY_BYTES);
  for (const attachment of attachments) {
    const { id, fileBytes, start } = attachment;
    // An earlier try may have got as far as the cut, of which a power cut may have left a part.
    const isCopied = succeeds(() => check(blobs.open(attachment), memory));
    if (!isCopied) blobs.remove(id);
    const file = isCopied ? blobs.reopen(id) : blobs.create(id);
    try {
      for (let at = 0; at < fileBytes && !isCopied; at += COPY_BYTES)
        writeFully(
          file,
          memory,
          readFully(segment.file, memory, Math.min(COPY_BYTES, fileBytes - at), start + at),
          at,
        );
      runNow(blobs.sync(file, attachment === attachments[0]));
    } catch (error) {
      if (!isCopied) succeeds(() => blobs.remove(id));
      throw error;
    } finally {
      void file.close(true);
    }
    // A file with a hard link is somebody's backup still.
    if (!segment.file.hasOtherNames()) segment.file.truncate(start - LABEL_BYTES);
  }
}

function check(reader: BlobReader, memory: Buffer): void {
  try {
    while (!reader.isAtEnd) runNow(reader.nextBlock(memory));
  } finally {
    void reader.close(true);
  }
}
