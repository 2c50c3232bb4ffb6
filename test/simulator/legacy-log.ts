// Writes a log as the releases of format versions 1 and 2 did, so that any state can be migrated.

import { encodeHeader } from '../../src/aof/format/header.ts';
import { encodedKeyBytes, keyBytes, writeKey } from '../../src/aof/format/key-encoding.ts';
import { writeBytes, writeSlot } from '../../src/aof/format/record-writer.ts';
import { Field, Kind } from '../../src/aof/format/record.ts';
import { FrameBuffer } from '../../src/aof/writing/frame-buffer.ts';
import { messagePack } from '../../src/codec/message-pack.ts';
import { Disk } from './disk.ts';

/** A synced log that holds `entries`, as `[key, { value, expiresAt, tags }]`, among some garbage. */
export function legacyLog(entries, random) {
  const version = random.between(1, 2);
  const header = {
    version,
    salt: random.below(2 ** 32),
    codec: 'msgpack',
    baseEnd: 0,
    origin: 0,
    isContinued: false,
  };
  header.baseEnd = header.origin = encodeHeader(header).length;
  const buffer = new FrameBuffer(header.salt, header.baseEnd);
  function put(slot, key, { value, expiresAt, tags }) {
    const isTimed = Number.isFinite(expiresAt);
    const fields = (isTimed ? 1 : 0) | (tags?.length > 0 ? Field.tags : 0);
    const time = Buffer.from(Float64Array.from(isTimed ? [expiresAt] : []).buffer);
    const tagged = tags?.length > 0 ? [Buffer.of(tags.length), ...tags.map(encodeKey)] : [];
    writeBytes(
      buffer,
      Kind.Put,
      Buffer.of(slot, fields),
      time,
      ...tagged,
      encodeKey(key),
      messagePack.encode(value),
    );
    buffer.endTransaction();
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

/** A disk that holds nothing but the synced log `bytes`. */
export function diskWith(bytes) {
  const disk = new Disk();
  const inode = disk.create('cache.aof');
  inode.write(bytes, 0);
  for (const each of [inode, disk]) each.beginSync()();
  return disk;
}

function encodeKey(key) {
  const bytes = Buffer.alloc(encodedKeyBytes(keyBytes(key)));
  writeKey(bytes, 0, key, keyBytes(key));
  return bytes;
}
