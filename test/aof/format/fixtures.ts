import { createHash } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { decodeHeader } from '../../../src/aof/format/header.ts';
import { FrameReader } from '../../../src/aof/reading/frame-reader.ts';
import { openCache } from '../../support/cache.ts';
import { directoryWith } from '../../support/log-bytes.ts';

/** The logs that are kept of one format version. `open` opens a copy, and refuses damage. */
export function fixturesOf(version) {
  const folder = new URL(`../../fixtures/${version}/`, import.meta.url);
  const bytesOf = (name) => readFileSync(new URL(name, folder));
  const names = readdirSync(folder).filter((name) => name.endsWith('.aof'));
  const logs = () => names.sort().map(bytesOf);
  return {
    bytesOf,
    digest: () => createHash('sha256').update(Buffer.concat(logs())).digest('hex'),
    kinds: () => new Set(logs().flatMap((bytes) => [...kindsIn(bytes)])),
    open: (name, options) =>
      openCache(directoryWith(bytesOf(name)), { onDamage: 'throw', ...options }),
  };
}

function* kindsIn(bytes) {
  const header = decodeHeader(bytes, 'fixture');
  const read = (into, offset, length, at) => bytes.copy(into, offset, at, at + length);
  const frames = FrameReader.forScan({ read }, header.salt, bytes.length);
  for (let at = header.bytes; at < bytes.length;) {
    at += frames.readAt(at, bytes.length).length;
    while (frames.records.next()) yield frames.records.kind;
  }
}
