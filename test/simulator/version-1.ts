// Writes a log as the releases of format version 1 did, so that any state can be migrated.

import { encodeHeader } from '../../src/aof/format/header.ts';
import { keyBytes } from '../../src/aof/format/key-encoding.ts';
import { Kind } from '../../src/aof/format/record.ts';
import { writePut, writeSlot } from '../../src/aof/format/record-writer.ts';
import { FrameBuffer } from '../../src/aof/writing/frame-buffer.ts';
import { messagePack } from '../../src/codec/message-pack.ts';

/** A synced log that holds `entries`, as `[key, { value, expiresAt, tags }]`, among some garbage. */
export function version1Log(entries, random) {
  const header = { version: 1, salt: random.below(2 ** 32), codec: 'msgpack', baseEnd: 0 };
  header.baseEnd = encodeHeader(header).length;
  const buffer = new FrameBuffer(header.salt, header.baseEnd);
  function put(slot, key, { value, expiresAt, tags }) {
    const isTimed = Number.isFinite(expiresAt);
    writePut(buffer, {
      ...{ slot, key, keyBytes: keyBytes(key), encoded: messagePack.encode(value), cost: 1 },
      times: isTimed ? { expiresAt, idleMs: NaN, usedAt: NaN, createdAt: NaN } : undefined,
      tags: tags?.length > 0 ? tags : undefined,
    });
    buffer.endOperation();
  }

  const stride = random.between(1, 2);
  entries.forEach(([key, entry], i) => {
    const slot = stride * (entries.length - 1 - i);
    if (random.chance(0.3)) {
      put(slot, 'deleted', { value: i });
      writeSlot(buffer, Kind.Delete, slot);
    }
    if (random.chance(0.3)) put(slot, key, { value: 'overwritten' });
    put(slot, key, entry);
    if (random.chance(0.3)) buffer.seal();
  });
  buffer.seal();
  // A frame without records, to say that all is synced.
  buffer.synced = buffer.end;
  buffer.reserve(0);
  buffer.seal();
  return Buffer.concat([encodeHeader(header), buffer.bytes.subarray(0, buffer.length)]);
}
