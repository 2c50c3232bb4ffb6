import { encodedKeyBytes, keyBytes, writeKey } from './key-encoding.ts';
import { HAS_TAGS, Kind, TIME_FIELDS, type LoggedEntry, type Times } from './record.ts';
import type { RecordReader } from './record-reader.ts';
import { varintBytes, writeVarint } from './varint.ts';

/** Where records go. */
export interface RecordSink {
  /** Makes room for a record of `length` bytes and returns its offset in `bytes`. */
  reserve(length: number): number;
  /** Valid until the next `reserve`. */
  readonly bytes: Buffer;
}

/** Writes a record that holds only a slot. */
export function writeSlot(sink: RecordSink, kind: number, slot: number): void {
  const at = begin(sink, kind, varintBytes(slot));
  writeVarint(sink.bytes, at, slot);
}

/** Writes a `Clear` record. */
export function writeClear(sink: RecordSink): void {
  begin(sink, Kind.Clear, 0);
}

/** Writes a `Put` record. */
export function writePut(sink: RecordSink, entry: LoggedEntry): void {
  const { slot, encoded, times, tags } = entry;
  const restBytes = tagsBytes(tags) + encodedKeyBytes(entry.keyBytes) + encoded.length;
  let at = beginTimed(sink, Kind.Put, slot, times, tags !== undefined, restBytes);
  const { bytes } = sink;
  if (tags !== undefined) {
    at = writeVarint(bytes, at, tags.length);
    for (const tag of tags) at = writeKey(bytes, at, tag, keyBytes(tag));
  }
  bytes.set(encoded, writeKey(bytes, at, entry.key, entry.keyBytes));
}

/** Writes a copy of the `Put` record under `reader`, with `times` in place of its own. */
export function writeRetimedPut(sink: RecordSink, reader: RecordReader, times?: Times): void {
  const { bytes, timesEnd, end } = reader;
  const at = beginTimed(sink, Kind.Put, reader.slot, times, reader.hasTags, end - timesEnd);
  bytes.copy(sink.bytes, at, timesEnd, end);
}

/** Writes an exact copy of the record under `reader`. */
export function writeCopy(sink: RecordSink, { bytes, start, end }: RecordReader): void {
  const at = sink.reserve(end - start);
  bytes.copy(sink.bytes, at, start, end);
}

/** Writes a `Retime` record. */
export function writeRetime(sink: RecordSink, slot: number, times: Times | undefined): void {
  beginTimed(sink, Kind.Retime, slot, times, false, 0);
}

/** Writes a `Hit` record; `usedAt` is `NaN` for an entry that does not track it. */
export function writeHit(sink: RecordSink, slot: number, usedAt: number): void {
  if (Number.isNaN(usedAt)) return writeSlot(sink, Kind.Hit, slot);
  const at = begin(sink, Kind.Hit, varintBytes(slot) + 8);
  sink.bytes.writeDoubleLE(usedAt, writeVarint(sink.bytes, at, slot));
}

/** Writes a `Note` record. */
export function writeNote(sink: RecordSink, name: string, note: Uint8Array): void {
  const nameBytes = keyBytes(name);
  const at = begin(sink, Kind.Note, encodedKeyBytes(nameBytes) + note.length);
  sink.bytes.set(note, writeKey(sink.bytes, at, name, nameBytes));
}

/** Writes a `Policy` record. */
export function writePolicy(sink: RecordSink, state: Uint8Array): void {
  const at = begin(sink, Kind.Policy, state.length);
  sink.bytes.set(state, at);
}

/** Starts a record and returns the offset of its payload. */
function begin(sink: RecordSink, kind: number, payloadBytes: number): number {
  const at = sink.reserve(1 + varintBytes(payloadBytes) + payloadBytes);
  sink.bytes[at] = kind;
  return writeVarint(sink.bytes, at + 1, payloadBytes);
}

/** Starts a record with slot, fields and times, and returns the offset of its `restBytes`. */
function beginTimed(
  sink: RecordSink,
  kind: number,
  slot: number,
  times: Times | undefined,
  hasTags: boolean,
  restBytes: number,
): number {
  const start = begin(sink, kind, varintBytes(slot) + 1 + timesBytes(times) + restBytes);
  const { bytes } = sink;
  const fieldsAt = writeVarint(bytes, start, slot);
  let at = fieldsAt + 1;
  bytes[fieldsAt] = hasTags ? HAS_TAGS : 0;
  if (times === undefined) return at;
  for (let bit = 0; bit < TIME_FIELDS.length; bit++) {
    const time = times[TIME_FIELDS[bit]];
    if (Number.isNaN(time)) continue;
    bytes[fieldsAt] |= 1 << bit;
    at = bytes.writeDoubleLE(time, at);
  }
  return at;
}

function timesBytes(times: Times | undefined): number {
  if (times === undefined) return 0;
  let bytes = 0;
  for (const field of TIME_FIELDS) if (!Number.isNaN(times[field])) bytes += 8;
  return bytes;
}

function tagsBytes(tags: readonly string[] | undefined): number {
  if (tags === undefined) return 0;
  let bytes = varintBytes(tags.length);
  for (const tag of tags) bytes += encodedKeyBytes(keyBytes(tag));
  return bytes;
}
