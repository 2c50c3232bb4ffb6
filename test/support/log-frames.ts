import { readFileSync } from 'node:fs';
import { Kind } from '../../src/aof/format/record.ts';
import { decodeHeader } from '../../src/aof/format/header.ts';
import { FrameReader } from '../../src/aof/reading/frame-reader.ts';

/** The frames of an intact log: where each lies, the kind of its first record, and the keys it puts. */
export function framesOf(logPath) {
  const bytes = readFileSync(logPath);
  const header = decodeHeader(bytes, logPath);
  const read = (into, offset, length, at) => bytes.copy(into, offset, at, at + length);
  const reader = FrameReader.forScan({ read }, header.salt, bytes.length);
  const frames = [];
  for (let at = header.bytes; at < bytes.length; at += frames.at(-1).length) {
    const frame = { at, length: reader.readAt(at, bytes.length).length, keys: [] };
    for (const { records } = reader; records.next();) {
      frame.kind ??= records.kind;
      if (records.kind === Kind.Put) frame.keys.push(records.key());
    }
    frames.push(frame);
  }
  return frames;
}
