// Has msgpackr write the tagged trees of tag.ts.

import type * as Msgpackr from 'msgpackr';
import * as msgpackr from 'msgpackr/pack';
import { Buffer } from '../runtime/built-ins.ts';
import { TAGGED_FORM } from './format.ts';
import { pack } from './pack.ts';
import { Leaf } from './tag.ts';

// This entry has no native add-on, nor has the one that tsdown.config.js gives CommonJS in its place.
// Its own declarations do not resolve under `NodeNext`.
const { addExtension, FLOAT32_OPTIONS, Packr, RESERVE_START_SPACE } =
  msgpackr as unknown as typeof Msgpackr;

/** msgpackr holds on to the last memory it used. After a value this large, it is made to let go. */
const LARGE_VALUE_BYTES = 256 * 1024;

/** The size of msgpackr's own first buffer. */
const FRESH_BUFFER_BYTES = 8192;

/** An extension must have a type. No byte holds this one, so it replaces none of the program's. */
const UNWRITTEN_TYPE = 256;

/** What msgpackr gives an extension that writes its own header. */
type Allocate = (bytes: number) => { readonly target: Uint8Array; readonly position: number };

const packr = new Packr({
  useRecords: false,
  useToJSON: false,
  useFloat32: FLOAT32_OPTIONS.NEVER,
  variableMapSize: true,
});

addExtension({ Class: Leaf, type: UNWRITTEN_TYPE, pack: writeLeaf as () => never });

/** The tagged form that holds `tree`. */
export function packTree(tree: unknown): Uint8Array {
  const bytes = packr.pack(tree, RESERVE_START_SPACE | 1);
  bytes[0] = TAGGED_FORM;
  if (bytes.length > LARGE_VALUE_BYTES) packr.useBuffer(Buffer.allocUnsafeSlow(FRESH_BUFFER_BYTES));
  return bytes;
}

function writeLeaf({ value }: Leaf, allocate: Allocate): void {
  // A valid date and a `Buffer` both have a plain form.
  const bytes = pack(value) as Uint8Array;
  const { target, position } = allocate(bytes.length);
  target.set(bytes, position);
}
