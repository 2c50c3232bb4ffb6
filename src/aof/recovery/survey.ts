// The first pass over a log: which parts are intact, which are damaged, and where it ends.
//
// A power cut can persist unsynced pages in any order, so a gap followed by intact frames may
// still be a torn tail. A gap is damage only if a later frame, or the header, says that the file
// had been synced beyond the gap's start.

import { FRAME_HEADER_BYTES } from '../format/frame.ts';
import { decodeHeader, MAX_HEADER_BYTES, type FoundHeader } from '../format/header.ts';
import { Kind } from '../format/record.ts';
import { FrameReader, readFully } from '../reading/frame-reader.ts';
import { repairHeader } from './header-repair.ts';
import { Pacer } from './pacer.ts';
import type { File, Timers } from '../platform/system.ts';

const MAX_SURVEYS = 5;

/** The bytes from `start` up to `end`. */
export interface Range {
  readonly start: number;
  readonly end: number;
}

/** What a log's frames show, before any record is applied. */
export interface Survey {
  readonly header: FoundHeader;
  /** The length of the file. */
  readonly size: number;
  /** Where the last whole operation ends. What follows is a torn tail. */
  readonly end: number;
  /** Synced bytes that fail their checks, in order. */
  readonly damage: readonly Range[];
  /** The position of the last frame that holds the policy's state, or 0. */
  readonly policyFrame: number;
  /** How far the log says that it is synced. */
  readonly synced: number;
  /** Whether the log says of all its records that they are synced. */
  readonly attested: boolean;
}

interface Gap extends Range {
  /** Where the last whole operation before the gap ends. */
  readonly committed: number;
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

/** Checks every frame of the log at `path`. Returns `undefined` if it ends inside its header. */
export async function surveyLog(
  file: File,
  path: string,
  timers: Timers,
  codec?: string,
): Promise<Survey | undefined> {
  const size = file.size();
  const header = readHeader(file, path, codec);
  if (header === undefined) return undefined;

  const scan = await scanFrames(file, header, size, timers);
  // With a damaged salt no frame passes, and nothing is left to tell a tear by.
  const synced = header.intact || scan.recordsEnd > 0 ? scan.synced : size;
  const tear = scan.gaps.find((gap) => gap.start >= synced);
  const end = tear?.committed ?? scan.committed;
  const damage: Range[] = scan.gaps.filter((gap) => gap.start < synced);
  if (!header.intact) damage.unshift({ start: 0, end: header.bytes });
  if (size < header.baseEnd) damage.push({ start: size, end: header.baseEnd });
  return {
    header,
    size,
    end,
    damage: damage.map((range) => ({ start: range.start, end: range.end })),
    policyFrame: scan.policyFrames.findLast((position) => position < end) ?? 0,
    synced,
    attested: end === size && scan.synced >= scan.recordsEnd,
  };
}

/**
 * Like {@link surveyLog}, for a file that may be growing. Bytes that were not yet written when they
 * were read look like damage once later frames vouch for them, but only real damage stays put.
 */
export async function surveyBesideWriter(
  file: File,
  path: string,
  timers: Timers,
  codec?: string,
): Promise<Survey | undefined> {
  let previous: Survey | undefined;
  for (let attempt = 1; ; attempt++) {
    const survey = await surveyLog(file, path, timers, codec);
    const last = survey?.damage.at(-1);
    const settled = last === undefined || last.start === previous?.damage.at(-1)?.start;
    if (settled || attempt === MAX_SURVEYS) return survey;
    previous = survey;
  }
}

interface Scan {
  gaps: Gap[];
  policyFrames: number[];
  committed: number;
  recordsEnd: number;
  synced: number;
}

async function scanFrames(
  file: File,
  header: FoundHeader,
  size: number,
  timers: Timers,
): Promise<Scan> {
  const frames = FrameReader.forScan(file, header.salt, size);
  const pacer = new Pacer(timers);
  let position = header.bytes;
  const scan: Scan = {
    gaps: [],
    policyFrames: [],
    committed: position,
    recordsEnd: 0,
    synced: header.baseEnd,
  };
  while (position < size) {
    const frame = frames.readAt(position, size);
    if (frame === undefined) {
      const end = frames.findFrom(position, size);
      scan.gaps.push({ start: position, end, committed: scan.committed });
      position = scan.committed = end;
      continue;
    }
    if (frames.records.next()) {
      if (frames.records.kind === Kind.Policy) scan.policyFrames.push(position);
      scan.recordsEnd = position + frame.length;
    }
    scan.synced = Math.max(scan.synced, frame.synced);
    position += frame.length;
    if (!frame.continues) scan.committed = position;
    if (pacer.isDue(position)) await pacer.pause();
  }
  return scan;
}
