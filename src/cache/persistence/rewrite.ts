// Replacing a whole log with a new one. Compaction never does this: it is for files that must not be
// appended to, because they are of an earlier format, damaged or hard-linked. The new log takes over
// with one rename, so a crash leaves one or the other, whole.

import { encodeHeader, legacyShift, newHeader } from '../../aof/format/header.ts';
import { Kind } from '../../aof/format/record.ts';
import { Log } from '../../aof/log.ts';
import { Segment, writeFully } from '../../aof/segment.ts';
import { segmentBytesFor } from '../../aof/thresholds.ts';
import { BUFFER_FULL_BYTES } from '../../aof/writing/frame-buffer.ts';
import type { Key } from '../../contract/key.ts';
import { succeeds } from '../../runtime/calls.ts';
import type { State } from '../engine/state.ts';
import { noting, writeChange, type Change, type Copy } from '../entries/change.ts';
import { Places } from '../entries/places.ts';
import type { StoredEntries } from '../entries/stored-entries.ts';
import { ENTRY_OVERHEAD_BYTES } from '../eviction/limits.ts';
import type { LogSettings } from '../options/settings.ts';
import { LiveRecords } from './live-records.ts';

/** The new log, and where the entries lie in it. One that it lacks could not be read. */
export interface Rewritten<K extends Key, V> {
  readonly log: Log;
  readonly changes: readonly Change<K, V>[];
  readonly places: Places;
}

/** Copies all that is live in `old` to a new log, and makes that the directory's. Memory stays as it is. */
export function rewrite<K extends Key, V>(
  state: State<K, V>,
  old: Log,
  settings: LogSettings<V>,
): Rewritten<K, V> {
  const { entries, notes, eviction } = state;
  const { directory } = old;
  const segmentBytes = segmentBytesFor(
    2 * entries.footprint,
    eviction.limits.maxLogBytes,
    settings.thresholds,
  );
  if (directory.freeBytes() < entries.footprint - entries.size * ENTRY_OVERHEAD_BYTES)
    throw Object.assign(
      new Error('ENOSPC: no room for a copy of the log, which has to be rewritten'),
      { code: 'ENOSPC' },
    );
  // What an earlier try has left could pass for segments of the new log that have lost their headers.
  const leftovers = directory.segmentAddresses().filter((address) => address > old.end);
  for (const address of leftovers) directory.remove(directory.segmentPath(address));
  if (leftovers.length > 0) directory.sync(old.active.file);
  const log = Log.create(
    directory,
    newHeader(settings.codecName, originAfter(old), true),
    settings.frameCacheBytes,
  );
  const { buffer } = log;
  const places = new Places();
  try {
    old.buffer.seal();
    const records = new LiveRecords(entries, old, old.start, old.size);
    for (const { start, end } of old.extents()) {
      for (records.address = start; records.address < end;) {
        const copies: Copy[] = [];
        records.next(end, copies);
        for (const copy of copies) {
          writeChange(buffer, copy);
          places.copy(copy, (entries.stored as StoredEntries<K, V>).places);
        }
        buffer.endTransaction();
        if (log.end - log.active.start >= segmentBytes) log.roll();
        else if (buffer.length >= BUFFER_FULL_BYTES) log.write();
      }
    }
    const changes: Change<K, V>[] = [
      ...Array.from(notes, ([name, { bytes }]) => noting<K, V>(name, bytes)),
      { kind: Kind.Swept, address: log.start },
    ];
    for (const change of changes) writeChange(buffer, change);
    old.assertNotReplaced();
    warnFollowers(old);
    log.publish();
    return { log, changes, places };
  } catch (error) {
    log.discard();
    throw error;
  }
}

/** Empties `old` by writing a new header over that of its first file, which needs no free space. */
export function wipe<V>(old: Log, settings: LogSettings<V>): Log {
  const { directory } = old;
  const firstPath = directory.logPath;
  const header = newHeader(settings.codecName, originAfter(old));
  directory.assertLocked(old);
  old.assertNotReplaced();
  const file = directory.open(firstPath, 'update');
  if (file === undefined) throw directory.replaced();
  try {
    if (file.hasOtherNames())
      throw new Error('it has a hard link, and the volume has no room for another file');
    // A power cut must not take this file back to a name that it had as a later segment.
    directory.noteChange();
    directory.sync(file);
    warnFollowers(old);
    writeFully(file, encodeHeader(header), header.bytes, 0);
  } catch (error) {
    void directory.close(file);
    throw error;
  }
  const segments = [new Segment(file, header.origin, header.bytes, true)];
  const log = new Log(
    directory,
    { header, segments, firstPath },
    header.origin,
    settings.frameCacheBytes,
  );
  log.health.doubt(log.start);
  return log;
}

/** Addresses go on rising, since the order of the entries is made of them. */
function originAfter(old: Log): number {
  return old.end + Math.max(0, legacyShift(old.header)) + 1;
}

/** Leaves a torn tail, for which followers check the log's name, in case this opener dies before it has paused for them. */
function warnFollowers({ directory, active }: Log): void {
  succeeds(() => {
    const file =
      directory.isShared &&
      !active.file.hasOtherNames() &&
      (active.isWritable ? active.file : undefined);
    if (file) file.truncate(file.size() + 1);
  });
}
