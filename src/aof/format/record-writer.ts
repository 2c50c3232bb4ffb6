import { encodedKeyBytes, keyBytes, writeKey } from './key-encoding.ts';
import { Field, Kind, type LoggedEntry, type Rewrite, type Times } from './record.ts';
import type { RecordReader } from './record-reader.ts';
import { varintBytes, writeVarint } from './varint.ts';

/** Where records go. */
export interface RecordSink {
  /** Makes room for a record of `length` bytes and returns its offset in `bytes`. */
  reserve(length: number): number;
  /** Valid until the next `reserve`. */
  readonly bytes: Buffer;
}

/** Starts a record and returns the offset of its payload. */
export function beginRecord(sink: RecordSink, kind: number, payloadBytes: number): number {
  const at = sink.reserve(1 + varintBytes(payloadBytes) + payloadBytes);
  sink.bytes[at] = kind;
  return writeVarint(sink.bytes, at + 1, payloadBytes);
}

/** Writes a record that holds only a slot. */
export function writeSlot(sink: RecordSink, kind: number, slot: number): void {
  const at = beginRecord(sink, kind, varintBytes(slot));
  writeVarint(sink.bytes, at, slot);
}

/** Writes a record whose payload is `parts`, one after the other. */
export function writeBytes(sink: RecordSink, kind: number, ...parts: Uint8Array[]): void {
  let at = beginRecord(
    sink,
    kind,
    parts.reduce((sum, { length }) => sum + length, 0),
  );
  for (const part of parts) {
    sink.bytes.set(part, at);
    at += part.length;
  }
}

/** Writes a record whose payload is `numbers`, as 64-bit floats. */
export function writeNumbers(sink: RecordSink, kind: number, numbers: readonly number[]): void {
  let at = beginRecord(sink, kind, 8 * numbers.length);
  for (const number of numbers) at = sink.bytes.writeDoubleLE(number, at);
}

/** Writes a `Put` record. */
export function writePut(sink: RecordSink, entry: LoggedEntry): void {
  const { slot, encoded, times, tags, cost } = entry;
  const fields = (tags === undefined ? 0 : Field.tags) | (cost === 1 ? 0 : Field.cost);
  const extraBytes = fields === 0 ? 0 : tagsBytes(tags) + (cost === 1 ? 0 : 8);
  const restBytes = extraBytes + encodedKeyBytes(entry.keyBytes) + encoded.length;
  let at = beginTimed(sink, Kind.Put, slot, times, fields, restBytes);
  const { bytes } = sink;
  if (cost !== 1) at = bytes.writeDoubleLE(cost, at);
  if (tags !== undefined) {
    at = writeVarint(bytes, at, tags.length);
    for (const tag of tags) at = writeKey(bytes, at, tag, keyBytes(tag));
  }
  bytes.set(encoded, writeKey(bytes, at, entry.key, entry.keyBytes));
}

/** Writes a copy of the `Put` record under `reader`, which then stands on its own. */
export function writeRewrittenPut(sink: RecordSink, reader: RecordReader, rewrite: Rewrite): void {
  const { slot, times, order, from } = rewrite;
  const { bytes, fixedAt, end } = reader;
  const kept = reader.fields & (Field.tags | Field.cost);
  const fields = kept | Field.order | (from === undefined ? 0 : Field.from);
  const restBytes = 8 + (from === undefined ? 0 : varintBytes(from)) + end - fixedAt;
  let at = beginTimed(sink, Kind.Put, slot, times, fields, restBytes);
  at = sink.bytes.writeDoubleLE(order, at);
  if (from !== undefined) at = writeVarint(sink.bytes, at, from);
  bytes.copy(sink.bytes, at, fixedAt, end);
}

/** Writes an exact copy of `bytes[start..end]`, which are whole records. */
export function writeCopy(sink: RecordSink, bytes: Buffer, start: number, end: number): void {
  const at = sink.reserve(end - start);
  bytes.copy(sink.bytes, at, start, end);
}

/** Writes a `Retime` record. */
export function writeRetime(sink: RecordSink, slot: number, times: Times | undefined): void {
  beginTimed(sink, Kind.Retime, slot, times, 0, 0);
}

/** Writes a `Hit` record; `usedAt` is `NaN` for an entry that does not track it. */
export function writeHit(sink: RecordSink, slot: number, usedAt: number): void {
  if (Number.isNaN(usedAt)) return writeSlot(sink, Kind.Hit, slot);
  const at = beginRecord(sink, Kind.Hit, varintBytes(slot) + 8);
  sink.bytes.writeDoubleLE(usedAt, writeVarint(sink.bytes, at, slot));
}

/** Writes a `Miss` record. */
export function writeMiss(sink: RecordSink, miss: number): void {
  const at = beginRecord(sink, Kind.Miss, 4);
  sink.bytes.writeInt32LE(miss, at);
}

/** Writes a `Note` record. */
export function writeNote(sink: RecordSink, name: string, note: Uint8Array): void {
  const nameBytes = keyBytes(name);
  const at = beginRecord(sink, Kind.Note, encodedKeyBytes(nameBytes) + note.length);
  sink.bytes.set(note, writeKey(sink.bytes, at, name, nameBytes));
}

/** Starts a record with slot, fields and times, and returns the offset of its `restBytes`. */
function beginTimed(
  sink: RecordSink,
  kind: number,
  slot: number,
  times: Times | undefined,
  fields: number,
  restBytes: number,
): number {
  const present = times === undefined ? 0 : timeBits(times);
  const timesBytes =
    8 * ((present & 1) + ((present >> 1) & 1) + ((present >> 2) & 1) + (present >> 3));
  const start = beginRecord(sink, kind, varintBytes(slot) + 1 + timesBytes + restBytes);
  const { bytes } = sink;
  let at = writeVarint(bytes, start, slot);
  bytes[at++] = fields | present;
  if (times === undefined) return at;
  if (present & 1) at = bytes.writeDoubleLE(times.expiresAt, at);
  if (present & 2) at = bytes.writeDoubleLE(times.idleMs, at);
  if (present & 4) at = bytes.writeDoubleLE(times.usedAt, at);
  if (present & 8) at = bytes.writeDoubleLE(times.createdAt, at);
  return at;
}

function timeBits({ expiresAt, idleMs, usedAt, createdAt }: Times): number {
  return (
    (Number.isNaN(expiresAt) ? 0 : 1) |
    (Number.isNaN(idleMs) ? 0 : 2) |
    (Number.isNaN(usedAt) ? 0 : 4) |
    (Number.isNaN(createdAt) ? 0 : 8)
  );
}

function tagsBytes(tags: readonly string[] | undefined): number {
  if (tags === undefined) return 0;
  let bytes = varintBytes(tags.length);
  for (const tag of tags) bytes += encodedKeyBytes(keyBytes(tag));
  return bytes;
}
