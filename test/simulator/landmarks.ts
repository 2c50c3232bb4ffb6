// What the bytes that a cache writes show it to be doing.

import { FRAME_HEADER_BYTES } from '../../src/aof/format/frame.ts';
import { FORMAT_VERSION } from '../../src/aof/format/header.ts';
import { RecordReader } from '../../src/aof/format/record-reader.ts';
import { Kind } from '../../src/aof/format/record.ts';

const SEGMENT = /^cache\.aof\.\d+$/;

/** The landmarks in `bytes`, as far as they are whole frames. */
export function landmarksIn(bytes) {
  const found = new Set();
  const records = new RecordReader();
  try {
    for (let at = 0, length; at + FRAME_HEADER_BYTES <= bytes.length; at += length) {
      length = bytes.readUInt32LE(at + 8);
      if (length < FRAME_HEADER_BYTES || at + length > bytes.length) break;
      records.reset(bytes, at + FRAME_HEADER_BYTES, at + length);
      while (records.next()) {
        if (records.kind === Kind.Put && records.form?.blob) found.add('blob');
        if (records.kind === Kind.Put && records.form?.isStream) found.add('stream');
        if (records.kind === Kind.Put && records.form?.isDeflated) found.add('deflated');
        if (records.kind === Kind.Page) found.add('page');
        if (records.kind === Kind.Swept) found.add('sweep');
        if (records.kind === Kind.Seal) found.add('seal');
        if (records.kind === Kind.Put && records.from >= 0)
          found.add(records.from === records.slot ? 'copy' : 'packing');
        if (records.kind !== Kind.Checkpoint) continue;
        found.add(records.value().includes('parts') ? 'root with pages of addresses' : 'root');
      }
    }
  } catch {
    // A write that was resumed begins in the middle of a frame.
  }
  return [...found];
}

/** What is being done to the files of `disk`, at a `call` on the file `name`, if that shows. */
export function fileWorkOf({ live, durable }, call, name) {
  if (versionOf(live) < FORMAT_VERSION || versionOf(durable) < FORMAT_VERSION) return 'migration';
  if (name.startsWith('cache.aof.blobs/'))
    return call === 'remove' ? 'deleting a blob' : 'writing a blob';
  if (live.has('cache.aof.tmp')) return 'new log';
  const first = live.get('cache.aof');
  const isRenamed = [...durable].some(([each, inode]) => inode === first && SEGMENT.test(each));
  if (isRenamed || (call === 'rename' && SEGMENT.test(name))) return 'deleting a segment';
  const isStarted = [...live.keys()].some((each) => SEGMENT.test(each) && !durable.has(each));
  return isStarted || (call === 'create' && SEGMENT.test(name)) ? 'starting a segment' : undefined;
}

/** The format version of the log among `names`, if there is one. */
function versionOf(names) {
  const bytes = Buffer.alloc(2);
  return names.get('cache.aof')?.read(bytes, 0, 2, 8) === 2 ? bytes.readUInt16LE() : undefined;
}
