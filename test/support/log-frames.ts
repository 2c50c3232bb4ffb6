import { readFileSync } from 'node:fs';
import { basename } from 'node:path';
import { decodeHeader } from '../../src/aof/format/header.ts';
import { Kind } from '../../src/aof/format/record.ts';
import { FrameReader } from '../../src/aof/reading/frame-reader.ts';
import { segmentsOf } from './log-bytes.ts';

/**
 * The frames of the intact log in `directory`: where each lies, the kind of its first record, and the
 * keys that it puts.
 */
export function framesOf(directory) {
  return segmentsOf(directory).flatMap((path) =>
    framesIn(readFileSync(path)).map((frame) => ({ ...frame, name: basename(path) })),
  );
}

/** Likewise for the `bytes` of one file, of any version. */
export function framesIn(bytes) {
  const header = decodeHeader(bytes, 'the log');
  const shift = header.version < 3 ? 0 : header.origin - header.bytes;
  const read = (into, offset, length, at) =>
    bytes.copy(into, offset, at - shift, at - shift + length);
  const reader = FrameReader.forScan({ read }, header.salt, bytes.length);
  const frames = [];
  for (let at = header.bytes; at < bytes.length; at += frames.at(-1).length) {
    const { length } = reader.readAt(at + shift, bytes.length + shift);
    const frame = { at, length, keys: [], kinds: [] };
    for (const { records } = reader; records.next();) {
      frame.kind ??= records.kind;
      frame.kinds.push(
        records.kind === Kind.Put && header.version > 2 && records.from >= 0
          ? Kind.Copy
          : records.kind,
      );
      if (records.kind === Kind.Put) frame.keys.push(records.key());
    }
    frames.push(frame);
  }
  return frames;
}
