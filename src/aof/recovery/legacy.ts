// What a log of version 2 needs beyond its records.

import type { PageSource } from '../../slots/page-directory.ts';
import { legacyShift } from '../format/header.ts';
import { Kind } from '../format/record.ts';
import type { Log } from '../log.ts';

/**
 * Reads the pages of the checkpoints in `log`. They are known by where they were first written, and
 * one that a rewrite has moved starts its frame with that address.
 */
export function legacyPages(log: Log): PageSource {
  const frames = log.scanner(log.size);
  const positions = new Map<number, number>();
  for (let position = log.start; position < log.end;) {
    const frame = frames.readAt(position, log.end);
    if (frame === undefined) break;
    const { nextKind, origin } = frames.records;
    if (nextKind === Kind.Page)
      positions.set(origin || position + legacyShift(log.header), position);
    position += frame.length;
  }
  return { read: (address, into) => log.reader.page(positions.get(address) ?? 0, into) };
}
