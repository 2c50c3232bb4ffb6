// Hash tags that fall evenly over the slots of a cluster. They are part of the layout in Redis, so
// what this file works out can never change.

import { crc32 } from '../../runtime/built-ins.ts';

const SLOTS = 16_384;

/** With more, a shard's range of slots would hardly have a middle. */
export const MAX_SHARDS = 1024;

/**
 * One tag for each of `count` equal ranges of slots. Each lies in the middle half of its range, so
 * that it does not matter how an operator rounded the borders. A tag holds the count and a dash, and
 * so is no tag of another layout; `prefix` keeps different caches in different slots.
 */
export function spreadTags(prefix: string, count: number): string[] {
  const tags = new Map<number, string>();
  for (let serial = crc32(prefix); tags.size < count; serial++) {
    const tag = `${count}-${serial.toString(36)}`;
    const where = (slotOf(tag) * count) / SLOTS;
    const shard = Math.floor(where);
    if (Math.abs(where - shard - 0.5) <= 0.25 && !tags.has(shard)) tags.set(shard, tag);
  }
  return [...tags].sort(([a], [b]) => a - b).map(([, tag]) => tag);
}

/** The CRC-16/XMODEM of an ASCII tag, as the Redis Cluster specification has it. */
function slotOf(tag: string): number {
  let crc = 0;
  for (let at = 0; at < tag.length; at++) {
    crc ^= tag.charCodeAt(at) << 8;
    for (let bit = 0; bit < 8; bit++) crc = ((crc << 1) ^ (crc & 0x8000 ? 0x1021 : 0)) & 0xffff;
  }
  return crc % SLOTS;
}
