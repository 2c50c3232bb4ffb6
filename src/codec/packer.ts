import { Buffer } from 'node:buffer';
import { Packr, RESERVE_START_SPACE } from 'msgpackr';
import { scan } from './scan.ts';

/** msgpackr holds on to the last memory it used. After a value this large, it is made to let go. */
const LARGE_VALUE_BYTES = 256 * 1024;

/** The size of msgpackr's own first buffer. */
const FRESH_BUFFER_BYTES = 8192;

const NIL = Buffer.from([0xc0]);

const packr = new Packr({
  useRecords: false,
  useToJSON: false,
  variableMapSize: true,
  mapsAsObjects: true,
  int64AsType: 'bigint',
  copyBuffers: true,
});

/** Writes `tree` as MessagePack, after the byte `prefix` if one is given. */
export function pack(tree: unknown, prefix?: number): Buffer {
  const bytes = packr.pack(tree, prefix === undefined ? 0 : RESERVE_START_SPACE | 1);
  if (prefix !== undefined) bytes[0] = prefix;
  if (bytes.length > LARGE_VALUE_BYTES) releaseWriteBuffer();
  return bytes;
}

/** Reads the MessagePack from `start` on into a tree that shares no memory with `bytes`. */
export function unpack(bytes: Uint8Array, start: number): unknown {
  // msgpackr adds a property to its input, and gives binary data the class of its input.
  const view = Buffer.from(bytes.buffer, bytes.byteOffset + start, bytes.length - start);
  scan(view);
  const tree: unknown = packr.unpack(view);
  if (view.length > LARGE_VALUE_BYTES) packr.unpack(NIL);
  return tree;
}

function releaseWriteBuffer(): void {
  // Inside another pack call (from a getter, say) the buffer belongs to that call and must stay.
  // msgpackr gives a nested call a fresh one, so this probe then finds nothing to release.
  if (packr.pack(null).buffer.byteLength <= FRESH_BUFFER_BYTES) return;
  packr.useBuffer(Buffer.allocUnsafeSlow(FRESH_BUFFER_BYTES));
}
