// The root of a checkpoint, and finding the last one from the end of a log.

import { messagePack } from '../../codec/message-pack.ts';
import { Buffer } from '../../runtime/built-ins.ts';
import { expectState, SavedFields } from '../../slots/image.ts';
import { FRAME_HEADER_BYTES } from '../format/frame.ts';
import { legacyShift } from '../format/header.ts';
import type { RecordReader } from '../format/record-reader.ts';
import { writeBytes, type RecordSink } from '../format/record-writer.ts';
import { CHECKPOINT_SIGNATURE, Kind } from '../format/record.ts';
import type { Log, Range } from '../log.ts';
import type { File } from '../platform/system.ts';
import { FrameReader, readFully } from '../reading/frame-reader.ts';

/** The root of a log that was closed lies within the first read; further ones take more at a time. */
const SEARCH_BYTES = { first: 16 * 1024, most: 1024 * 1024 };

/** The most that comes between the header of a root's frame and the signature. */
const MAX_LEAD_BYTES = 12;

/** What completes a checkpoint. */
export interface RootFields {
  /** The state is that after the records before this address. */
  readonly address: number;
  /** The lowest address that the checkpoint needs. It is of use while the log reaches back to that. */
  readonly oldest: number;
  /** Where the checkpoint's own frames lie. */
  readonly runs: readonly Range[];
  readonly notes: ReadonlyMap<string, Uint8Array>;
  /** The last `Swept` address. */
  readonly swept: number;
  /** Whether the log holds records that compaction would leave out. */
  readonly hasGarbage: boolean;
  /** The cache's image, as it was stored. */
  readonly state: unknown;
}

/** A root, and where it was found. */
export interface Root extends RootFields {
  readonly frame: Range;
}

/** Writes a `Checkpoint` record. */
export function writeRoot(sink: RecordSink, root: RootFields): void {
  const encoded = messagePack.encode({
    ...root,
    runs: root.runs.flatMap(({ start, end }) => [start, end]),
    notes: Object.fromEntries(Array.from(root.notes, ([name, note]) => [name, Buffer.from(note)])),
    hasGarbage: Number(root.hasGarbage),
  });
  writeBytes(sink, Kind.Checkpoint, CHECKPOINT_SIGNATURE, encoded);
}

/** The root under `record`, unless it cannot be understood: a checkpoint is only a shortcut. */
export function readRoot(log: Log, record: RecordReader, frame: Range): Root | undefined {
  try {
    const root = messagePack.decode(record.value().subarray(CHECKPOINT_SIGNATURE.length)) as {
      runs: number[];
      state: unknown;
    };
    const fields = new SavedFields(root);
    const notes = fields.part('notes');
    const shift = legacyShift(log.header);
    const address = fields.integer('address') - shift;
    const runs = Array.from({ length: root.runs.length / 2 }, (_, i) => ({
      start: root.runs[2 * i] - shift,
      end: root.runs[2 * i + 1] - shift,
    }));
    expectState(
      address <= frame.start && runs.every(({ start, end }) => start < end && end <= frame.start),
    );
    return {
      ...{ frame, address, runs, state: root.state },
      oldest: log.isLegacy ? address : fields.integer('oldest', address),
      swept: log.isLegacy ? 0 : fields.integer('swept', address),
      notes: new Map(notes.names.map((name) => [name, notes.array(name, Uint8Array)])),
      hasGarbage: fields.integer('hasGarbage') === 1,
    };
  } catch {
    return undefined;
  }
}

/** The last intact root that ends by `limit`, unless the log no longer has all that it needs. */
export function findRoot(log: Log, limit: number): Root | undefined {
  if (log.header.version === 1 || log.header.origin === 0) return undefined;
  const source = { read: (...range: Parameters<File['read']>) => log.read(...range, true) };
  const frames = new FrameReader(source, log.header.salt, SEARCH_BYTES.first);
  let bytes = Buffer.alloc(0);
  for (const extent of log.extents().reverse()) {
    for (let end = Math.min(extent.end, limit); end - extent.start > CHECKPOINT_SIGNATURE.length;) {
      const length = Math.min(Math.max(4 * bytes.length, SEARCH_BYTES.first), SEARCH_BYTES.most);
      if (length > bytes.length) bytes = Buffer.allocUnsafe(length);
      const start = Math.max(extent.start, end - length);
      const seen = bytes.subarray(0, readFully(source, bytes, end - start, start));
      for (
        let at = seen.length;
        at > 0 && (at = seen.lastIndexOf(CHECKPOINT_SIGNATURE, at - 1)) >= 0;
      ) {
        const root = rootAround(log, frames, start + at, limit);
        if (root !== undefined) return root.oldest >= log.start ? root : undefined;
      }
      // A signature may lie across the edge.
      end = start + CHECKPOINT_SIGNATURE.length - 1;
    }
  }
  return undefined;
}

/** A value may hold the signature too, but it cannot hold a frame of this log. */
function rootAround(
  log: Log,
  frames: FrameReader,
  signatureAt: number,
  limit: number,
): Root | undefined {
  const last = signatureAt - FRAME_HEADER_BYTES;
  for (let start = Math.max(log.start, last - MAX_LEAD_BYTES); start < last; start++) {
    const frame = frames.readAt(start, limit);
    if (frame !== undefined && frames.records.next() && frames.records.kind === Kind.Checkpoint)
      return readRoot(log, frames.records, { start, end: start + frame.length });
  }
  return undefined;
}
