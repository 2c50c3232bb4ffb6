// CRC-32. A call into zlib costs 300 ns however little it is given, which is three times what the
// loop below takes for the frame of one ordinary write. From 400 bytes on, zlib is the faster.

import { crc32 } from '../../runtime/built-ins.ts';

const LOOPED_BYTES = 400;
const POLYNOMIAL = 0xedb88320;

/** A short run is over before the loop would have been compiled. */
const CALLS_BEFORE_LOOPING = 1000;

/** Row `n` holds what each byte adds to the remainder when `n` more follow it ("slicing by 8"). */
const ROWS = new Int32Array(8 * 256);

let shortCalls = 0;

/** What zlib's `crc32` gives for `bytes[start..end]`, going on from `seed`. */
export function checksum(bytes: Uint8Array, start: number, end: number, seed: number): number {
  if (end - start < LOOPED_BYTES) {
    if (shortCalls > CALLS_BEFORE_LOOPING) return loop(bytes, start, end, seed);
    if (shortCalls === CALLS_BEFORE_LOOPING) fillRows();
    shortCalls++;
  }
  return crc32(new Uint8Array(bytes.buffer, bytes.byteOffset + start, end - start), seed);
}

function loop(bytes: Uint8Array, at: number, end: number, seed: number): number {
  const rows = ROWS;
  let crc = ~seed;
  for (; at + 8 <= end; at += 8) {
    crc =
      rows[0x700 + ((crc ^ bytes[at]) & 0xff)] ^
      rows[0x600 + (((crc >> 8) ^ bytes[at + 1]) & 0xff)] ^
      rows[0x500 + (((crc >> 16) ^ bytes[at + 2]) & 0xff)] ^
      rows[0x400 + (((crc >> 24) ^ bytes[at + 3]) & 0xff)] ^
      rows[0x300 + bytes[at + 4]] ^
      rows[0x200 + bytes[at + 5]] ^
      rows[0x100 + bytes[at + 6]] ^
      rows[bytes[at + 7]];
  }
  for (; at < end; at++) crc = rows[(crc ^ bytes[at]) & 0xff] ^ (crc >>> 8);
  return ~crc >>> 0;
}

function fillRows(): void {
  for (let byte = 0; byte < 256; byte++) {
    let crc = byte;
    for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (crc & 1 ? POLYNOMIAL : 0);
    ROWS[byte] = crc;
  }
  for (let at = 256; at < ROWS.length; at++)
    ROWS[at] = ROWS[ROWS[at - 256] & 0xff] ^ (ROWS[at - 256] >>> 8);
}
