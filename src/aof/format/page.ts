// A page in the log leaves out its zeros, which are half of a hash table and most of a small cache:
//
//   bitmap length u8 | bitmap | the 8-byte cells whose bit is set
//
// Cells are as the machine holds them.

import { PAGE_BYTES, PAGE_WORDS } from '../../slots/page-directory.ts';
import { malformed } from './record-reader.ts';
import { beginRecord, type RecordSink } from './record-writer.ts';
import { Kind } from './record.ts';

/** What a page takes in the log at most, with its frame. */
export const PAGE_RECORD_BYTES = PAGE_BYTES + 128;

const CELLS = PAGE_BYTES / 8;

const bitmap = new Uint8Array(CELLS / 8);
const packed = new Int32Array(PAGE_WORDS);
const packedBytes = new Uint8Array(packed.buffer);

/** Whether `page` holds nothing but zeros, and so need not be written. */
export function isBlank(page: Int32Array): boolean {
  for (let i = 0; i < PAGE_WORDS; i++) if (page[i] !== 0) return false;
  return true;
}

/** Writes a `Page` record. */
export function writePage(sink: RecordSink, page: Int32Array): void {
  let words = 0;
  let bitmapBytes = 0;
  for (let byte = 0, from = 0; byte < bitmap.length; byte++) {
    let bits = 0;
    for (let bit = 0; bit < 8; bit++, from += 2) {
      // Without a branch, which a hash table would have the processor guess wrong half the time.
      const either = (packed[words] = page[from]) | (packed[words + 1] = page[from + 1]);
      const isSet = (either | -either) >>> 31;
      bits |= isSet << bit;
      words += 2 * isSet;
    }
    bitmap[byte] = bits;
    if (bits !== 0) bitmapBytes = byte + 1;
  }
  const at = beginRecord(sink, Kind.Page, 1 + bitmapBytes + 4 * words);
  sink.bytes[at] = bitmapBytes;
  sink.bytes.set(bitmap.subarray(0, bitmapBytes), at + 1);
  sink.bytes.set(packedBytes.subarray(0, 4 * words), at + 1 + bitmapBytes);
}

/** Fills the zeros of `into` from the payload of a `Page` record. */
export function readPage(payload: Buffer, into: Int32Array): void {
  const bitmapBytes = payload[0];
  const cells = payload.subarray(1 + bitmapBytes);
  if (!(bitmapBytes <= bitmap.length) || cells.length > PAGE_BYTES) throw malformed();
  packedBytes.set(cells);
  if (cells.length === PAGE_BYTES) return into.set(packed);
  let words = 0;
  for (let byte = 0; byte < bitmapBytes; byte++) {
    for (let bits = payload[1 + byte]; bits !== 0; bits &= bits - 1) {
      const to = 16 * byte + 2 * (31 - Math.clz32(bits & -bits));
      into[to] = packed[words++];
      into[to + 1] = packed[words++];
    }
  }
  if (4 * words !== cells.length) throw malformed();
}
