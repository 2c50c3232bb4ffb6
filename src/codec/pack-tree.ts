// Has msgpackr write the tagged trees of tag.ts. The first of them loads it.

import type { Packr } from 'msgpackr';
import { Buffer } from '../runtime/built-ins.ts';
import { lazily, loadMsgpackr } from '../runtime/lazy-packages.ts';
import { TAGGED_FORM, TIMESTAMP_TYPE } from './format.ts';
import { Timestamp } from './tag.ts';
import { timestampBytes, writeTimestamp } from './timestamp.ts';

/** msgpackr holds on to the last memory it used. After a value this large, it is made to let go. */
const LARGE_VALUE_BYTES = 256 * 1024;

/** The size of msgpackr's own first buffer. */
const FRESH_BUFFER_BYTES = 8192;

const loadPackr = lazily((): Packr => {
  const { addExtension, Packr } = loadMsgpackr();
  addExtension({ Class: Timestamp, type: TIMESTAMP_TYPE, pack: payloadOf });
  return new Packr({ useRecords: false, useToJSON: false, variableMapSize: true });
});

/** The tagged form that holds `tree`. */
export function packTree(tree: unknown): Uint8Array {
  const packr = loadPackr();
  const bytes = packr.pack(tree, loadMsgpackr().RESERVE_START_SPACE | 1);
  bytes[0] = TAGGED_FORM;
  if (bytes.length > LARGE_VALUE_BYTES) packr.useBuffer(Buffer.allocUnsafeSlow(FRESH_BUFFER_BYTES));
  return bytes;
}

/** msgpackr copies a payload before it asks for the next. */
const payload = Buffer.alloc(12);
const payloadView = new DataView(payload.buffer);

function payloadOf({ time }: Timestamp): Uint8Array {
  writeTimestamp(time, payloadView, 0);
  return payload.subarray(0, timestampBytes(time));
}
