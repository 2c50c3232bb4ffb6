import { closeSync, fdatasync, fdatasyncSync, openSync, readFileSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { packr } from '../packr.mjs';
import { shareFlushes } from '../share-flushes.mjs';
import { cycleValues, WRITES_PER_TURN } from '../write-cycle.mjs';

/** About what a key, a value and their framing take in a log. */
const RECORD_BYTES = 128;

const syncInBackground = promisify(fdatasync);

function encodeRecord(value) {
  const record = Buffer.alloc(RECORD_BYTES);
  const encoded = packr.pack(value);
  record[0] = encoded.length;
  record.set(encoded, 1);
  return record;
}

/** The cost of the disk alone: appends records encoded beforehand, with no index and no checksum. */
export function open({ directory, durability }) {
  const path = join(directory, 'records');
  const fd = openSync(path, 'a', 0o600);
  const records = cycleValues.map(encodeRecord);
  const queue = Buffer.alloc(WRITES_PER_TURN * RECORD_BYTES);
  let queuedBytes = 0;
  let contents;

  function writeQueue() {
    if (queuedBytes > 0) writeSync(fd, queue, 0, queuedBytes);
    queuedBytes = 0;
  }

  return {
    get(_key, index) {
      contents ??= readFileSync(path);
      const start = index * RECORD_BYTES + 1;
      return packr.unpack(contents.subarray(start, start + contents[start - 1]));
    },
    set(_key, _value, index) {
      queue.set(records[index % records.length], queuedBytes);
      queuedBytes += RECORD_BYTES;
      if (durability !== 'interval') writeQueue();
      if (durability === 'always') fdatasyncSync(fd);
    },
    endTurn: writeQueue,
    flush: shareFlushes(() => {
      writeQueue();
      return syncInBackground(fd);
    }),
    close: () => closeSync(fd),
  };
}
