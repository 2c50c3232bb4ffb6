// Finding the files of a log.

import { Buffer } from '../../runtime/built-ins.ts';
import type { Directory } from '../directory.ts';
import { FRAME_HEADER_BYTES } from '../format/frame.ts';
import {
  decodeHeader,
  FORMAT_VERSION,
  type FoundHeader,
  intactHeader,
  MAX_HEADER_BYTES,
} from '../format/header.ts';
import { Log } from '../log.ts';
import type { File } from '../platform/system.ts';
import { readFully } from '../reading/frame-reader.ts';
import { Segment } from '../segment.ts';
import { repairHeader } from './header-repair.ts';

/** A writer may delete the oldest segment while the others are being opened. */
const MAX_ATTEMPTS = 100;

/** How to open a log. */
export interface OpenLogOptions {
  /** The codec that a damaged header should name. */
  readonly codecName: string | undefined;
  readonly readOnly: boolean;
  /** How much memory may hold frames that have been read. */
  readonly frameCacheBytes: number;
}

/** The log in `directory`, as far as its files go. There is none if they end inside the header. */
export function openLog(directory: Directory, options: OpenLogOptions): Log | undefined {
  for (let attempt = 1; ; attempt++) {
    const opened: File[] = [];
    let kept: readonly Segment[] = [];
    try {
      const log = openFiles(directory, options, opened);
      const isSettled = log?.segments[0].file.isAt(log.firstPath) !== false;
      if (!isSettled && attempt < MAX_ATTEMPTS) continue;
      kept = log?.segments ?? [];
      return log;
    } finally {
      for (const file of opened)
        if (!kept.some((each) => each.file === file)) void directory.close(file);
    }
  }
}

/**
 * The header of the file at `path`, or `undefined` if it ends inside that. A damaged one is repaired
 * as far as can be, for which it helps to know the `codec` that it should name.
 */
export function readHeader(file: File, path: string, codec?: string): FoundHeader | undefined {
  const head = headOf(file);
  const found = decodeHeader(head, path);
  return found === undefined || found.intact ? found : repairHeader(head, found, file, codec);
}

/** The header of `cache.aof`, if that is there and intact. */
export function firstHeader(directory: Directory): FoundHeader | undefined {
  const file = directory.open(directory.logPath, 'read');
  if (file === undefined) return undefined;
  try {
    return intactHeader(headOf(file));
  } finally {
    void directory.close(file, true);
  }
}

function openFiles(directory: Directory, options: OpenLogOptions, opened: File[]): Log | undefined {
  const segments: Segment[] = [];
  const first = directory.openFirst(options.readOnly ? 'read' : 'update');
  if (first !== undefined) opened.push(first.file);
  let header = first && readHeader(first.file, first.path, options.codecName);
  let firstPath = first?.path ?? '';
  if (first && header) {
    const start = header.version < FORMAT_VERSION ? header.bytes : header.origin;
    segments.push(new Segment(first.file, start, header.bytes, !options.readOnly));
    segments[0].hasDamagedHeader = !header.intact;
    if (header.isJoined && header.baseEnd > header.bytes) segments[0].attachedAt = header.baseEnd;
  }
  for (const address of header && header.version < FORMAT_VERSION
    ? []
    : directory.segmentAddresses()) {
    const last = segments.at(-1);
    const path = directory.segmentPath(address);
    const file = address > (last?.start ?? 0) ? directory.open(path, 'read') : undefined;
    if (file === undefined) continue;
    opened.push(file);
    // A power cut may leave anything in place of the header of a later segment.
    const found = intactHeader(headOf(file));
    const own = found?.origin === address ? found : undefined;
    // Without the oldest segment, the next one says what log this is.
    if (header === undefined && own !== undefined) [header, firstPath] = [own, path];
    // One without frames may be from a roll that never sealed the one before.
    if (header === undefined || file.size() <= header.bytes) continue;
    const lastEnd = last?.fileEnd() ?? address;
    const isNext = lastEnd >= address && lastEnd <= address + FRAME_HEADER_BYTES;
    if (own === undefined ? !isNext : own.salt !== header.salt) continue;
    if (last !== undefined) [last.end, last.storedEnd] = [address, lastEnd];
    segments.push(
      Object.assign(new Segment(file, address, header.bytes, false), { hasDamagedHeader: !own }),
    );
  }
  const last = segments.at(-1);
  if (header === undefined || last === undefined) return undefined;
  const end = Math.max(last.start, last.fileEnd());
  return new Log(directory, { header, segments, firstPath }, end, options.frameCacheBytes);
}

/** The first bytes of `file`, which hold any header and that of the first frame. */
export function headOf(file: File): Buffer {
  const bytes = Buffer.alloc(Math.min(file.size(), MAX_HEADER_BYTES + FRAME_HEADER_BYTES));
  return bytes.subarray(0, readFully(file, bytes, bytes.length, 0));
}
