// The second pass over a log: hands the records that count to whoever rebuilds the cache.

import { CacheError } from '../../contract/errors.ts';
import { Kind } from '../format/record.ts';
import type { RecordReader } from '../format/record-reader.ts';
import { FrameReader } from '../reading/frame-reader.ts';
import type { LogFile } from '../log-file.ts';
import { Pacer } from './pacer.ts';
import type { Range, Survey } from './survey.ts';
import type { Timers } from '../platform/system.ts';

/** What to do about synced data that fails its checks. */
export type OnDamage = 'drop' | 'salvage' | 'throw';

/** Rebuilds a cache from records. */
export interface Replayer {
  /** Called first. With `damaged`, records are missing, and those that come may contradict. */
  begin(log: { readonly damaged: boolean; readonly hasPolicyState: boolean }): void;
  /** Applies one record. Only the last `Policy` record of an undamaged log is passed on. */
  apply(record: RecordReader): void;
  /** Whether `slot` holds an entry. */
  isLive(slot: number): boolean;
  /** Called last. */
  end(): void;
}

/** Replays `log`, fills in its index, and returns its notes. */
export async function replayLog(
  log: LogFile,
  survey: Survey,
  onDamage: OnDamage,
  replayer: Replayer,
  timers: Timers,
): Promise<Map<string, Uint8Array>> {
  const damaged = survey.damage.length > 0;
  const policyFrame = damaged ? 0 : survey.policyFrame;
  const frames = FrameReader.forScan(log, survey.header.salt, survey.end);
  const { records } = frames;
  const notes = new Map<string, Uint8Array>();
  const pacer = new Pacer(timers);

  function replayFrame(position: number, limit: number): number {
    const frame = frames.readAt(position, limit);
    if (frame === undefined) {
      throw new CacheError('ERR_CACHE_IO', `The log changed near byte ${position} as it was read.`);
    }
    while (records.next()) {
      const { kind, slot, start, end } = records;
      log.index.apply(kind, slot, frames.recordPosition, position, end - start);
      if (kind === Kind.Note) notes.set(String(records.key()), new Uint8Array(records.value()));
      else if (kind !== Kind.Policy || position === policyFrame) replayer.apply(records);
    }
    return position + frame.length;
  }

  replayer.begin({ damaged, hasPolicyState: policyFrame !== 0 });
  for (const range of usableRanges(survey, onDamage)) {
    for (let position = range.start; position < range.end;) {
      position = replayFrame(position, range.end);
      if (pacer.isDue(position)) await pacer.pause();
    }
  }
  if (damaged && onDamage === 'salvage') {
    // A key whose delete was lost may have moved on to another slot.
    for (let slot = 0; slot < log.index.capacity; slot++) {
      if (!replayer.isLive(slot)) log.index.delete(slot);
    }
    // A note vouches for the entries before it, and salvaged entries may be stale.
    notes.clear();
  }
  replayer.end();
  return notes;
}

function usableRanges({ header, damage, end, size }: Survey, onDamage: OnDamage): Range[] {
  let ranges: Range[] = [];
  let start = header.bytes;
  for (const gap of damage) {
    ranges.push({ start, end: Math.min(gap.start, end) });
    // In the base each key stands once. Anywhere else, the gap may have held the delete or the
    // overwrite of any earlier entry, and so may whatever followed a base that is cut short.
    const withinBase = gap.end <= header.baseEnd && size >= header.baseEnd;
    if (onDamage === 'drop' && !withinBase) ranges = [];
    start = gap.end;
  }
  return [...ranges, { start, end }];
}
