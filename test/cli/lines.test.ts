import { gzipSync } from 'node:zlib';
import { describe, expect, it } from 'vitest';
import { readLines } from '../../src/cli/transfer/lines.ts';

// Side by side in UTF-16, the last three characters hold the bytes of a line feed in either order.
const WIDE = '"é😀\u0a05\u0100\u0a05"';

const utf16le = (text) => Buffer.from(text, 'utf16le');
const utf16be = (text) => utf16le(text).swap16();

async function read(bytes) {
  async function* chunks() {
    for (let at = 0; at < bytes.length; at += 6) yield bytes.subarray(at, at + 6);
  }
  const lines = [];
  for await (const batch of readLines(chunks())) lines.push(...batch);
  return lines;
}

describe('the lines of an import', () => {
  it.each([
    ['UTF-8', Buffer.from],
    ['UTF-16LE', utf16le],
    ['UTF-16BE', utf16be],
  ])('are read from %s, with any mark and line ending', async (_, encode) => {
    for (const mark of ['', '\ufeff']) {
      for (const end of ['\n', '\r\n', '\r']) {
        expect(await read(encode(mark + ['{}', '', ' \t', WIDE].join(end)))).toEqual([
          { number: 1, text: '{}' },
          { number: 4, text: WIDE },
        ]);
      }
    }
  });

  it.each([
    [Buffer.from('1\n\n"caf\xe9"\n', 'latin1'), 'Line 3: Not valid UTF-8'],
    [utf16le('1\n22').subarray(0, -1), 'Line 2: Not valid UTF-16LE'],
    [Buffer.of(0xff, 0xfe, 0, 0), 'UTF-32'],
    [gzipSync('{}'), 'gzip'],
  ])('are refused with the cause (%#)', async (bytes, message) => {
    await expect(read(bytes)).rejects.toThrow(message);
  });
});
