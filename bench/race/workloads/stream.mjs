import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { Readable } from 'node:stream';
import { crc32 } from 'node:zlib';
import { inScratchDirectory } from '../../scratch.mjs';
import { timeNs } from '../stopwatch.mjs';

/** As a file or a socket gives them. */
const CHUNK_BYTES = 64 * 1024;

export function measureStream(contender, { bytes }) {
  const contents = randomBytes(bytes);
  function* chunks() {
    for (let at = 0; at < bytes; at += CHUNK_BYTES) yield contents.subarray(at, at + CHUNK_BYTES);
  }
  return inScratchDirectory(async (directory) => {
    const store = await contender.open({ directory, durability: 'os' });
    let checksum = 0;
    const elapsedNs = await timeNs(async () => {
      await store.setStream('large', Readable.from(chunks()));
      for await (const chunk of store.getStream('large')) checksum = crc32(chunk, checksum);
    });
    assert.equal(checksum, crc32(contents));
    await store.close?.();
    return { value: elapsedNs };
  });
}
