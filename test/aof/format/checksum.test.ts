import { crc32 } from 'node:zlib';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { checksum } from '../../../src/aof/format/checksum.ts';
import { checkFrame, FRAME_HEADER_BYTES, sealFrame } from '../../../src/aof/format/frame.ts';

test("a checksum is zlib's, before and after short ones are taken over by the loop", () => {
  const memory = Buffer.from(
    Array.from({ length: 700 }, (_, i) => Math.imul(i, 0x9e3779b1) >>> 24),
  );
  const bytes = memory.subarray(3);
  const offsets = [fc.nat(100), fc.nat(500), fc.nat(2 ** 32 - 1)] as const;
  fc.assert(
    fc.property(...offsets, (start, length, seed) => {
      const end = start + length;
      expect(checksum(bytes, start, end, seed)).toBe(crc32(bytes.subarray(start, end), seed));
    }),
    { numRuns: 3000 },
  );
});

test.each([0, 2 ** 16 + 1, 2 ** 31, 2 ** 32 + 5, 2 ** 48 - 1])(
  'a frame says that its file was synced as far as %d',
  (synced) => {
    const bytes = Buffer.alloc(FRAME_HEADER_BYTES);
    const header = { length: bytes.length, synced, flags: 2 };
    sealFrame(bytes, 0, 2 ** 33, 7, header);
    expect(bytes.readUIntLE(12, 6)).toBe(synced);
    expect({ ...checkFrame(bytes, 0, bytes.length, 7) }).toEqual(header);
  },
);
