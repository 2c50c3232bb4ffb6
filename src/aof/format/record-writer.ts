import { checksum } from './checksum.ts';
import { FormBit, formBytes, writeForm } from './form.ts';
import { encodedKeyBytes, keyBytes, writeKey } from './key-encoding.ts';
import {
  Field,
  Kind,
  LARGE_RECORD_BYTES,
  type LoggedCopy,
  type LoggedEntry,
  type Times,
} from './record.ts';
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
  const { slot, encoded, form, times, tags, cost } = entry;
  const fields =
    Field.order | (tags === undefined ? 0 : Field.tags) | (cost === 1 ? 0 : Field.cost);
  let at = beginTimed(sink, Kind.Put, slot, times, fields, 8 + bodyBytes(entry));
  const { bytes } = sink;
  const fixedAt = (at = bytes.writeDoubleLE(entry.order, at));
  if (cost !== 1) at = bytes.writeDoubleLE(cost, at);
  if (tags !== undefined) {
    at = writeVarint(bytes, at, tags.length);
    for (const tag of tags) at = writeKey(bytes, at, tag, keyBytes(tag));
  }
  const isChecked = encoded.length > LARGE_RECORD_BYTES;
  const marks = (isChecked ? FormBit.checked : 0) | (entry.isPinned ? FormBit.pinned : 0);
  if (form !== undefined || marks !== 0) at = writeForm(bytes, at, form, marks);
  at = writeKey(bytes, at, entry.key, entry.keyBytes);
  if (isChecked) at = bytes.writeUInt32LE(checksum(bytes, fixedAt, at, 0), at);
  bytes.set(encoded, at);
}

/** The length of the `Put` record of `entry` in `slot`. */
export function putBytes(entry: LoggedEntry, slot: number): number {
  const payload = varintBytes(slot) + 1 + timesBytes(entry.times) + 8 + bodyBytes(entry);
  return 1 + varintBytes(payload) + payload;
}

/** Writes a `Copy` record. Unless the entry changes slots or has gained times, it is as long as the original. */
export function writeCopy(sink: RecordSink, copy: LoggedCopy): void {
  const { slot, from, body } = copy;
  const fields = copy.fields | Field.order | (from === slot ? 0 : Field.from);
  const restBytes = 8 + (from === slot ? 0 : varintBytes(from)) + body.length;
  let at = beginTimed(sink, Kind.Copy, slot, copy.times, fields, restBytes);
  at = sink.bytes.writeDoubleLE(copy.order, at);
  sink.bytes.set(body, from === slot ? at : writeVarint(sink.bytes, at, from));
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
  const start = beginRecord(sink, kind, varintBytes(slot) + 1 + timesBytes(times) + restBytes);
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

function timesBytes(times: Times | undefined): number {
  const bits = times === undefined ? 0 : timeBits(times);
  return 8 * ((bits & 1) + ((bits >> 1) & 1) + ((bits >> 2) & 1) + (bits >> 3));
}

function bodyBytes({ tags, cost, form, keyBytes, encoded, isPinned }: LoggedEntry): number {
  const checkBytes = encoded.length > LARGE_RECORD_BYTES ? 4 : 0;
  const ofForm = form !== undefined ? 1 + formBytes(form) : isPinned || checkBytes > 0 ? 1 : 0;
  return (
    (cost === 1 ? 0 : 8) +
    tagsBytes(tags) +
    ofForm +
    encodedKeyBytes(keyBytes) +
    checkBytes +
    encoded.length
  );
}

function tagsBytes(tags: readonly string[] | undefined): number {
  if (tags === undefined) return 0;
  let bytes = varintBytes(tags.length);
  for (const tag of tags) bytes += encodedKeyBytes(keyBytes(tag));
  return bytes;
}
