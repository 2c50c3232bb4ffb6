import { Buffer } from '../runtime/built-ins.ts';
import { Tag } from './format.ts';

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

const IS_BIG_ENDIAN = new Uint8Array(Uint16Array.of(1).buffer)[0] === 0;

/** The tag of the class of `array`. */
export function tagOf(array: NodeJS.TypedArray): number {
  return Tag.firstTypedArray + TYPED_ARRAYS.indexOf(array[Symbol.toStringTag]);
}

/** The elements of `array` as little-endian bytes; on such a machine, without a copy. */
export function bytesOf(array: NodeJS.TypedArray): Buffer {
  const bytes = Buffer.from(array.buffer, array.byteOffset, array.byteLength);
  return IS_BIG_ENDIAN ? swapBytes(Buffer.from(bytes), array.BYTES_PER_ELEMENT) : bytes;
}

/** Makes a typed array of the class `name` from little-endian `bytes`, which it takes over. */
export function typedArrayOf(name: string, bytes: Buffer): NodeJS.TypedArray {
  // Looked up by name because Float16Array is missing before Node 24.
  const Class = Reflect.get(globalThis, name) as TypedArrayClass | undefined;
  if (Class === undefined) throw new Error(`this runtime has no ${name}`);
  if (IS_BIG_ENDIAN) swapBytes(bytes, Class.BYTES_PER_ELEMENT);
  return new Class(memoryOf(bytes));
}

/** An `ArrayBuffer` of `bytes`, which span all of their own. Under Jest, that is of another realm. */
export function memoryOf(bytes: Buffer): ArrayBuffer {
  if (bytes.buffer instanceof ArrayBuffer) return bytes.buffer;
  const memory = new ArrayBuffer(bytes.length);
  new Uint8Array(memory).set(bytes);
  return memory;
}

function swapBytes(bytes: Buffer, elementBytes: number): Buffer {
  if (elementBytes === 2) bytes.swap16();
  if (elementBytes === 4) bytes.swap32();
  if (elementBytes === 8) bytes.swap64();
  return bytes;
}
