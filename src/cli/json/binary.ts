// Binary data in JSON: base64 of its bytes, with elements little-endian as in the log.

import { endianness } from 'node:os';
import { badOption } from '../../contract/checks.ts';

/** The classes of binary data that a cache stores. */
export const BINARY_CLASSES: readonly string[] = [
  'Buffer',
  'ArrayBuffer',
  'Uint8ClampedArray',
  ...[8, 16, 32].flatMap((bits) => [`Int${bits}Array`, `Uint${bits}Array`]),
  ...[16, 32, 64].map((bits) => `Float${bits}Array`),
  'BigInt64Array',
  'BigUint64Array',
];

interface ViewClass {
  readonly BYTES_PER_ELEMENT: number;
  new (memory: ArrayBuffer): NodeJS.TypedArray;
}

/** The text for `data`. */
export function binaryToText(data: ArrayBuffer | NodeJS.TypedArray): string {
  const view = data instanceof ArrayBuffer ? new Uint8Array(data) : data;
  const bytes = Buffer.from(view.buffer, view.byteOffset, view.byteLength);
  return inOtherOrder(bytes, view.BYTES_PER_ELEMENT).toString('base64');
}

/** The instance of the class `name` that `text` stands for. */
export function binaryFromText(name: string, text: unknown): ArrayBuffer | NodeJS.TypedArray {
  const bytes = Buffer.from(typeof text === 'string' ? text : '', 'base64');
  // Node skips whatever is not base64, so only the way back shows that nothing was lost.
  if (bytes.toString('base64') !== text) throw badOption(`$${name}`, 'padded base64', text);
  if (name === 'Buffer') return bytes;
  if (name === 'ArrayBuffer') return new Uint8Array(bytes).buffer;

  const View = Reflect.get(globalThis, name) as ViewClass | undefined;
  if (View === undefined) throw new Error(`This version of Node has no ${name}.`);
  const width = View.BYTES_PER_ELEMENT;
  if (bytes.length % width !== 0) throw badOption(`$${name}`, `a multiple of ${width} bytes`, text);
  return new View(new Uint8Array(inOtherOrder(bytes, width)).buffer);
}

/** From this machine's byte order to little-endian, or back. */
function inOtherOrder(bytes: Buffer, width: number): Buffer {
  if (endianness() === 'LE') return bytes;
  const copy = Buffer.from(bytes);
  for (let at = 0; at < copy.length; at += width) copy.subarray(at, at + width).reverse();
  return copy;
}
