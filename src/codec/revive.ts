import { Buffer } from '../runtime/built-ins.ts';
import { memoryOf, TYPED_ARRAYS, typedArrayOf } from './binary.ts';
import { Tag } from './format.ts';

const HEX_INTEGER = /^-?[0-9a-f]+$/;

/** The value that an array of the tagged form stands for. It takes over the decoded `parts`. */
export function revive(tag: unknown, parts: unknown[]): unknown {
  switch (tag) {
    case Tag.array:
      return parts;
    case Tag.object:
      // Unlike assignment, fromEntries makes `__proto__` an ordinary property.
      return Object.fromEntries(pairs(parts).map(([key, value]) => [text(key), value]));
    case Tag.map:
      return new Map(pairs(parts));
    case Tag.set:
      return new Set(parts);
    case Tag.regExp:
      return Object.assign(new RegExp(text(parts[0]), text(parts[1])), { lastIndex: parts[2] });
    case Tag.string:
      return bytes(parts[0]).toString('utf16le');
    case Tag.bigInt:
      return parseBigInt(text(parts[0]));
    case Tag.negativeZero:
      return -0;
    case Tag.invalidDate:
      return new Date(NaN);
    case Tag.arrayBuffer:
      return memoryOf(bytes(parts[0]));
    default:
      return typedArrayOf(typedArrayName(tag), bytes(parts[0]));
  }
}

function typedArrayName(tag: unknown): string {
  const name = typeof tag === 'number' ? TYPED_ARRAYS[tag - Tag.firstTypedArray] : undefined;
  if (name === undefined) throw new Error('an array has no known tag');
  return name;
}

function parseBigInt(hex: string): bigint {
  if (!HEX_INTEGER.test(hex)) throw new Error('a bigint is not hexadecimal');
  return hex.startsWith('-') ? -BigInt(`0x${hex.slice(1)}`) : BigInt(`0x${hex}`);
}

function pairs(parts: unknown[]): [unknown, unknown][] {
  if (parts.length % 2 !== 0) throw new Error('a key has no value');
  const entries: [unknown, unknown][] = [];
  for (let at = 0; at < parts.length; at += 2) entries.push([parts[at], parts[at + 1]]);
  return entries;
}

function text(part: unknown): string {
  if (typeof part !== 'string') throw new Error('a string is missing');
  return part;
}

function bytes(part: unknown): Buffer {
  if (!Buffer.isBuffer(part)) throw new Error('binary data is missing');
  return part;
}
