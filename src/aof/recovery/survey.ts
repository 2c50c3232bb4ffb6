// The first pass over a log: which parts are intact, which are damaged, and where it ends.
//
// A power cut can persist unsynced pages in any order, so a gap followed by intact frames may
// still be a torn tail. A gap is damage only if a later frame, or the header, says that the file
// had been synced beyond the gap's start.

import type { Task } from '../../runtime/task.ts';
import { Flag, FRAME_HEADER_BYTES, HARMLESS } from '../format/frame.ts';
import { decodeHeader, MAX_HEADER_BYTES, type FoundHeader } from '../format/header.ts';
import { Kind } from '../format/record.ts';
import type { File, Timers } from '../platform/system.ts';
import { FrameReader, readFully, type ByteSource } from '../reading/frame-reader.ts';
import { repairHeader } from './header-repair.ts';
import { Pacer } from './pacer.ts';

/** The bytes from `start` up to `end`. */
export interface Range {
  readonly start: number;
  readonly end: number;
}

/** Synced bytes that fail their checks. */
export interface Damage extends Range {
  /** Whether they are known to have held no change to any entry. */
  readonly isHarmless: boolean;
}

/** What a log's frames show, before any record is applied. */
export interface Survey {
  readonly header: FoundHeader;
  /** The length of the file. */
  readonly size: number;
  /** Where the last whole operation ends. What follows is a torn tail. */
  readonly end: number;
  /** In order. */
  readonly damage: readonly Damage[];
  /** The position of the last frame that holds a custom policy's state, or 0. */
  readonly policyFrame: number;
  /** How far the log says that it is synced. */
  readonly synced: number;
  /** Whether the log says of all its records that they are synced. */
  readonly attested: boolean;
  /** How many bytes of harmless frames it ends with. */
  readonly spareBytes: number;
}

/** The part of a log to survey. */
export interface Stretch {
  /** Where an operation begins. */
  readonly start: number;
  /** The length of the file. */
  readonly size: number;
  /** How far it is known to be synced, beside what its frames say. */
  readonly synced?: number;
  /** Runs of frames to step over, in order. */
  readonly skipped?: readonly Range[];
}

interface Gap extends Damage {
  /** Where the last whole operation before the gap ends. */
  readonly committed: number;
}

interface Scan {
  gaps: Gap[];
  policyFrames: number[];
  committed: number;
  recordsEnd: number;
  /** Where the last frame or gap ends that is not harmless. */
  essentialEnd: number;
  synced: number;
}

/**
 * The header of the log at `path`, or `undefined` if the file ends inside it. A damaged one is
 * repaired as far as can be, for which it helps to know the `codec` that it should name.
 */
export function readHeader(file: File, path: string, codec?: string): FoundHeader | undefined {
  const bytes = Buffer.alloc(Math.min(file.size(), MAX_HEADER_BYTES + FRAME_HEADER_BYTES));
  const head = bytes.subarray(0, readFully(file, bytes, bytes.length, 0));
  const found = decodeHeader(head, path);
  return found === undefined || found.intact ? found : repairHeader(head, found, file, codec);
}

/** Checks the frames in `stretch`. */
export function* surveyLog(
  file: ByteSource,
  header: FoundHeader,
  stretch: Stretch,
  timers: Timers,
): Task<Survey> {
  const { size } = stretch;
  const scan = yield* scanFrames(file, header, stretch, timers);
  // With a damaged salt no frame passes, and nothing is left to tell a tear by.
  const synced = header.intact || scan.recordsEnd > 0 ? scan.synced : size;
  const tear = scan.gaps.find((gap) => gap.start >= synced);
  const end = tear?.committed ?? scan.committed;
  const damage: Damage[] = scan.gaps.filter((gap) => gap.start < synced);
  if (!header.intact) damage.unshift({ start: 0, end: header.bytes, isHarmless: true });
  if (size < header.baseEnd) damage.push({ start: size, end: header.baseEnd, isHarmless: false });
  return {
    header,
    size,
    end,
    damage,
    policyFrame: scan.policyFrames.findLast((position) => position < end) ?? 0,
    synced,
    attested: end === size && scan.synced >= scan.recordsEnd,
    spareBytes: Math.max(0, end - scan.essentialEnd),
  };
}

function* scanFrames(
  file: ByteSource,
  header: FoundHeader,
  { start, size, skipped = [], synced: known = 0 }: Stretch,
  timers: Timers,
): Task<Scan> {
  const frames = FrameReader.forScan(file, header.salt, size - start);
  const { records } = frames;
  const pacer = new Pacer(timers, start);
  const synced = Math.max(header.baseEnd, known);
  const scan: Scan = {
    gaps: [],
    policyFrames: [],
    committed: start,
    recordsEnd: 0,
    essentialEnd: start,
    synced,
  };
  for (let position = start, run = 0; position < size;) {
    while (run < skipped.length && skipped[run].start < position) run++;
    if (run < skipped.length && skipped[run].start === position) {
      position = scan.committed = skipped[run].end;
      continue;
    }
    // Reading ahead stops where the next run begins.
    const frame = frames.readAt(position, Math.min(size, skipped.at(run)?.start ?? size));
    if (frame === undefined) {
      // Version 1 has no spare frames, but what is left of a frame may show that it held policy state.
      const policyBytes = header.version === 1 ? frames.policyBytesAt(position, size) : 0;
      const next = frames.findFrom(position, size);
      // What the tail says of the bytes before it was true of the file that it was copied from.
      const leavesBase = header.origin > 0 && position < header.baseEnd && next >= header.baseEnd;
      const end = leavesBase ? header.baseEnd : next;
      const isHarmless =
        end < size &&
        !leavesBase &&
        (policyBytes === end - position || end - records.spareBytes <= position);
      scan.gaps.push({ start: position, end, isHarmless, committed: scan.committed });
      position = scan.committed = scan.essentialEnd = end;
      continue;
    }
    if (records.next()) {
      if (records.kind === Kind.Policy) scan.policyFrames.push(position);
      scan.recordsEnd = position + frame.length;
    }
    scan.synced = Math.max(scan.synced, frame.synced);
    position += frame.length;
    if ((frame.flags & HARMLESS) === 0) scan.essentialEnd = position;
    if ((frame.flags & Flag.continues) === 0) scan.committed = position;
    if (pacer.isDue(position)) yield* pacer.pause();
  }
  return scan;
}
