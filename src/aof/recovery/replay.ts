// The second pass over a log: hands the records that count to whoever rebuilds the cache.

import { CacheError } from '../../contract/errors.ts';
import type { Task } from '../../runtime/task.ts';
import type { Root } from '../checkpoints/root.ts';
import { Flag } from '../format/frame.ts';
import { Kind, NOTICE_PREFIX } from '../format/record.ts';
import type { RecordReader } from '../format/record-reader.ts';
import type { LogFile } from '../log-file.ts';
import type { Timers } from '../platform/system.ts';
import { FrameReader } from '../reading/frame-reader.ts';
import { Pacer } from './pacer.ts';
import type { Damage, Range, Survey } from './survey.ts';

/** What to do about synced data that fails its checks. */
export type OnDamage = 'drop' | 'salvage' | 'throw';

/** Rebuilds a cache from records. */
export interface Replayer {
  /** Applies one record, of the frame at `address`. Of `Policy` records, it gets only the last. */
  apply(record: RecordReader, address: number): void;
}

/** What a replay has found beside the entries. */
export interface Replayed {
  readonly notes: Map<string, Uint8Array>;
  /** What the next open would have to replay again. */
  readonly records: number;
  readonly bytes: number;
}

/** Replays `ranges` of `log`, starting with `notes`. The `Policy` record at `policyFrame` counts. */
export function* replayLog(
  log: LogFile,
  { ranges, policyFrame = 0, notes = new Map() }: ReplayPlan,
  replayer: Replayer,
  timers: Timers,
): Task<Replayed> {
  const totalBytes = ranges.reduce((sum, { start, end }) => sum + Math.max(0, end - start), 0);
  const frames = FrameReader.forScan(log, log.header.salt, totalBytes);
  const { records } = frames;
  const pacer = new Pacer(timers, ranges.at(0)?.start ?? 0);
  const replayed = { notes: new Map(notes), records: 0, bytes: 0 };

  function replayFrame(position: number, limit: number): number {
    const frame = frames.readAt(position, limit);
    if (frame === undefined) {
      throw new CacheError('ERR_CACHE_IO', `The log changed near byte ${position} as it was read.`);
    }
    if ((frame.flags & Flag.spare) !== 0 && position !== policyFrame)
      return position + frame.length;
    const address = log.frameAddress(position, records);
    for (replayed.bytes += frame.length; records.next(); replayed.records++) {
      const { kind } = records;
      if (kind === Kind.Note) setNote(replayed.notes, String(records.key()), records.value());
      else if (kind !== Kind.Policy || position === policyFrame) replayer.apply(records, address);
    }
    return position + frame.length;
  }

  for (const range of ranges) {
    for (let position = range.start; position < range.end;) {
      position = replayFrame(position, range.end);
      if (pacer.isDue(position)) yield* pacer.pause();
    }
  }
  return replayed;
}

/** Does to `notes` what a `Note` record says. `bytes` are only borrowed. */
export function setNote(notes: Map<string, Uint8Array>, name: string, bytes: Uint8Array): void {
  if (bytes.length === 0 && name.startsWith(NOTICE_PREFIX)) notes.delete(name);
  else notes.set(name, new Uint8Array(bytes));
}

/** Which parts of a log to replay. */
export interface ReplayPlan {
  readonly ranges: readonly Range[];
  readonly policyFrame?: number;
  readonly notes?: ReadonlyMap<string, Uint8Array>;
}

/** Whether damage may have hidden a change that came after `position`. */
export function hidesChanges({ damage }: Survey, position = 0): boolean {
  return damage.some(({ end, isHarmless }) => !isHarmless && end > position);
}

/** The plan that goes on from `root`. There must be no damage that `hidesChanges` after it. */
export function planFromRoot({ damage, end }: Survey, { resumeAt, runs, notes }: Root): ReplayPlan {
  const holes = [...runs, ...damage].sort((a, b) => a.start - b.start);
  return { ranges: rangesAround(holes, resumeAt, end), notes };
}

/** The plan that starts from nothing. */
export function planFromStart(survey: Survey, onDamage: OnDamage): ReplayPlan {
  const { header, damage, end, size } = survey;
  // In the base each key stands once. Anywhere else, the gap may have held the delete or the
  // overwrite of any earlier entry, and so may whatever followed a base that is cut short.
  const voidsEarlier = (gap: Damage): boolean =>
    !gap.isHarmless && (gap.end > header.baseEnd || size < header.baseEnd);
  const start =
    (onDamage === 'drop' ? damage.findLast(voidsEarlier)?.end : undefined) ?? header.bytes;
  return {
    ranges: rangesAround(damage, start, end),
    policyFrame: hidesChanges(survey) ? 0 : survey.policyFrame,
  };
}

function rangesAround(holes: readonly Range[], start: number, end: number): Range[] {
  const ranges: Range[] = [];
  for (const hole of [...holes, { start: end, end }]) {
    if (Math.min(hole.start, end) > start) ranges.push({ start, end: Math.min(hole.start, end) });
    start = Math.max(start, hole.end);
  }
  return ranges;
}
