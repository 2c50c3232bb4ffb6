import { Buffer } from 'node:buffer';
import { endianness } from 'node:os';

/** The typed arrays in the order of their tags. That order is on disk: only ever append. */
export const TYPED_ARRAYS: readonly string[] = [
  'Int8Array',
  'Uint8Array',
  'Uint8ClampedArray',
  'Int16Array',
  'Uint16Array',
  'Int32Array',
  'Uint32Array',
  'Float32Array',
  'Float64Array',
  'BigInt64Array',
  'BigUint64Array',
  'Float16Array',
];

interface TypedArrayClass {
  readonly BYTES_PER_ELEMENT: number;
  new (memory: ArrayBufferLike): NodeJS.TypedArray;
}

const IS_BIG_ENDIAN = endianness() === 'BE';

/** The elements of `array` as little-endian bytes; on such a machine, without a copy. */
export function bytesOf(array: NodeJS.TypedArray): Uint8Array {
  const bytes = new Uint8Array(array.buffer, array.byteOffset, array.byteLength);
  return IS_BIG_ENDIAN ? swapBytes(bytes.slice(), array.BYTES_PER_ELEMENT) : bytes;
}

/** Makes a typed array of the class `name` from little-endian `bytes`, which it takes over. */
export function typedArrayOf(name: string, bytes: Uint8Array): NodeJS.TypedArray {
  // Looked up by name because Float16Array is missing before Node 24.
  const Class = Reflect.get(globalThis, name) as TypedArrayClass | undefined;
  if (Class === undefined) throw new Error(`this runtime has no ${name}`);
  if (IS_BIG_ENDIAN) swapBytes(bytes, Class.BYTES_PER_ELEMENT);
  return new Class(memoryOf(bytes));
}

/** An `ArrayBuffer` of exactly `bytes`: their own, if they span all of it. */
export function memoryOf(bytes: Uint8Array): ArrayBufferLike {
  return bytes.length === bytes.buffer.byteLength ? bytes.buffer : new Uint8Array(bytes).buffer;
}

function swapBytes(bytes: Uint8Array, elementBytes: number): Uint8Array {
  const view = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  if (elementBytes === 2) view.swap16();
  if (elementBytes === 4) view.swap32();
  if (elementBytes === 8) view.swap64();
  return bytes;
}
