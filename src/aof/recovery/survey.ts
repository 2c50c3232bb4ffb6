// The first pass over a log: which parts are intact, which are damaged, and where it ends.
//
// A power cut can persist unsynced pages, and the names of new files, in any order. So a gap that
// intact frames follow may still be a torn tail. It is damage only if a frame says that the log had
// been synced beyond the gap's start.

import type { Task } from '../../runtime/task.ts';
import { Flag, FRAME_HEADER_BYTES, HARMLESS, syncedBy } from '../format/frame.ts';
import { Kind } from '../format/record.ts';
import type { Log, Range } from '../log.ts';
import type { Timers } from '../platform/system.ts';
import { fillerBytes } from '../writing/padding.ts';
import { Pacer } from './pacer.ts';

/** Synced bytes that fail their checks or are missing. A header has no addresses, so its range is empty. */
export interface Damage extends Range {
  /** Whether they are known to have held no change to any entry. */
  readonly isHarmless: boolean;
  /** Where people find it. */
  readonly path: string;
  readonly offset: number;
  readonly bytes: number;
}

/** What a log's frames show, before any record is applied. */
export interface Survey {
  /** Where the last whole transaction ends. What follows is a torn tail. */
  readonly end: number;
  readonly tornBytes: number;
  /** Whether intact frames follow a gap in that tail. A writer that is only killed leaves none. */
  readonly hasFramesPastEnd: boolean;
  /** In order. */
  readonly damage: readonly Damage[];
  /** The address of the last frame that holds a custom policy's state, or 0. */
  readonly policyFrame: number;
  /** How far the log says that it is synced. */
  readonly synced: number;
  /** Whether the log says of all its records that they are synced. */
  readonly isAttested: boolean;
  /** Whether it ends with a `Seal`. */
  readonly isSealed: boolean;
  /** How many bytes of harmless frames it ends with. */
  readonly spareBytes: number;
}

/** The part of a log to survey, which reaches to its end. */
export interface Stretch {
  /** Where a transaction begins. */
  readonly start: number;
  /** How far the log is known to be synced, and to be swept, beside what these frames say. */
  readonly synced?: number;
  readonly swept?: number;
  /** Runs of frames to step over, in order. */
  readonly skipped?: readonly Range[];
}

interface Gap extends Range {
  readonly isHarmless: boolean;
  /** Where the last whole transaction before the gap ends. */
  readonly committed: number;
}

interface Scan {
  gaps: Gap[];
  policyFrames: number[];
  sealEnds: number[];
  /** Where the first `Swept` lies that accounts for all deleted segments. */
  sweptAt: number;
  committed: number;
  recordsEnd: number;
  /** Where the last frame or gap ends that is not harmless. */
  essentialEnd: number;
  synced: number;
}

/** Checks the frames in `stretch`. */
export function* surveyLog(log: Log, stretch: Stretch, timers: Timers): Task<Survey> {
  const { header, directory, isHeadless } = log;
  const scan = yield* scanFrames(log, stretch, timers);
  // With a damaged salt no frame passes, and nothing is left to tell a tear by.
  const synced = header.intact || scan.recordsEnd > 0 ? scan.synced : log.end;
  const tear = scan.gaps.find((gap) => gap.start >= synced);
  // The frame after the last seal belongs to no transaction. It says that the next file was synced.
  const lastSeal = scan.sealEnds.at(-1) ?? 0;
  const lacksLast = lastSeal > log.active.start && scan.committed > lastSeal && tear === undefined;
  const end = tear?.committed ?? scan.committed;

  const missing = (path: string, start: number, end: number, bytes: number): Damage => ({
    ...{ start, end, path, bytes },
    ...{ isHarmless: false, offset: 0 },
  });
  const damage = scan.gaps
    .filter((gap) => gap.start < synced)
    .map((gap) => {
      // The frame after a seal has the address of the missing file's first.
      const seal = scan.sealEnds.find(
        (end) => end <= gap.start && end >= gap.start - FRAME_HEADER_BYTES,
      );
      return seal === undefined || log.segmentAt(seal)?.start === seal
        ? locate(log, gap)
        : missing(directory.segmentPath(seal), seal, gap.end, gap.end - seal);
    });
  for (const segment of log.segments) {
    const { start, headerBytes: bytes, hasDamagedHeader } = segment;
    if (hasDamagedHeader && (start < synced || start === log.start))
      damage.push({ ...missing(log.pathOf(segment), start, start, bytes), isHarmless: true });
  }

  // Entries were copied to the part that is gone, and their first records have been deleted.
  const isCutShort = log.isLegacy
    ? log.end < header.baseEnd
    : header.isContinued && scan.sweptAt >= end && damage.length === 0;
  if (isHeadless) damage.push(missing(directory.logPath, 0, log.start, header.bytes));
  if (lacksLast) damage.push(missing(directory.segmentPath(lastSeal), end, end, header.bytes));
  else if (isCutShort && !isHeadless)
    damage.push({
      ...locate(log, { start: end, end, isHarmless: false }),
      bytes: Math.max(1, header.baseEnd - log.end),
    });
  const { file } = log.active;
  return {
    end,
    tornBytes:
      log.end -
      end -
      fillerBytes(
        file,
        log.active.positionOf(Math.max(end, log.active.start)),
        log.active.positionOf(log.end),
      ),
    hasFramesPastEnd: tear !== undefined && (tear.end < log.end || log.active.start > end),
    damage: damage.sort((a, b) => a.start - b.start),
    policyFrame: scan.policyFrames.findLast((address) => address < end) ?? 0,
    synced,
    isAttested: end === log.end && scan.synced >= scan.recordsEnd,
    isSealed: scan.sealEnds.includes(end),
    spareBytes: Math.max(0, end - scan.essentialEnd),
  };
}

/** Whether damage may have hidden a change that came after `address`. */
export function hidesChanges({ damage }: Survey, address = 0): boolean {
  return damage.some(({ end, isHarmless }) => !isHarmless && end > address);
}

function locate(log: Log, { start, end, isHarmless }: Omit<Gap, 'committed'>): Damage {
  const segment = log.segmentAt(start) ?? log.active;
  const place = { path: log.pathOf(segment), offset: segment.positionOf(start) };
  return { start, end, isHarmless, ...place, bytes: end - start };
}

function* scanFrames(log: Log, stretch: Stretch, timers: Timers): Task<Scan> {
  const { start, skipped = [], synced = 0, swept = 0 } = stretch;
  const { header } = log;
  const frames = log.scanner(log.end - start);
  const { records } = frames;
  const pacer = new Pacer(timers, start);
  const extents = log.extents();
  const baseEnd = log.isLegacy ? header.baseEnd : 0;
  const scan: Scan = {
    gaps: [],
    policyFrames: [],
    sealEnds: [],
    sweptAt: swept >= log.start ? 0 : Infinity,
    committed: start,
    recordsEnd: 0,
    essentialEnd: start,
    synced: Math.max(log.start, baseEnd, synced),
  };
  for (let address = start, run = 0; address < log.end;) {
    while (run < skipped.length && skipped[run].start < address) run++;
    if (run < skipped.length && skipped[run].start === address) {
      address = scan.committed = skipped[run].end;
      continue;
    }
    // Reading ahead stops where the next run begins.
    const frame = frames.readAt(address, Math.min(log.end, skipped.at(run)?.start ?? log.end));
    if (frame === undefined) {
      // Version 1 has no spare frames, but what is left of a frame may show that it held policy state.
      const policyBytes = header.version === 1 ? frames.policyBytesAt(address, log.end) : 0;
      const next = frames.findIn(extents, address) ?? log.end;
      // What the tail of version 2 says of the bytes before it was true of the file that it was copied from.
      const leavesBase = header.origin > 0 && address < baseEnd && next >= baseEnd;
      const end = leavesBase ? baseEnd : next;
      const isHarmless =
        end < log.end &&
        !leavesBase &&
        (policyBytes === end - address || end - records.spareBytes <= address);
      scan.gaps.push({ start: address, end, isHarmless, committed: scan.committed });
      address = scan.committed = scan.essentialEnd = end;
      continue;
    }
    if (records.next()) {
      const { kind } = records;
      scan.recordsEnd = address + frame.length;
      if (kind === Kind.Policy) scan.policyFrames.push(address);
      else if (kind === Kind.Seal) scan.sealEnds.push(scan.recordsEnd);
      else if (kind === Kind.Swept && records.number(0) >= log.start)
        scan.sweptAt = Math.min(scan.sweptAt, address);
    }
    scan.synced = Math.max(scan.synced, syncedBy(frame, address));
    address += frame.length;
    if ((frame.flags & HARMLESS) === 0) scan.essentialEnd = address;
    if ((frame.flags & Flag.continues) === 0) scan.committed = address;
    if (pacer.isDue(address)) yield* pacer.pause();
  }
  return scan;
}
