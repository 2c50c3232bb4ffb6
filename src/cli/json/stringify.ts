import { isTypedArray } from 'node:util/types';
import { printable } from '../printable.ts';
import { binaryToText } from './binary.ts';
import { mapFields, tagOf } from './tags.ts';

/** One line of tagged JSON, safe to show, for a value that the default codec has decoded. */
export function stringify(value: unknown): string {
  return printable(JSON.stringify(toJson(value)));
}

function toJson(value: unknown): unknown {
  if (value === undefined) return { $undefined: true };
  if (typeof value === 'bigint') return { $BigInt: value.toString() };
  if (Object.is(value, -0)) return { $Number: '-0' };
  if (typeof value === 'number' && !Number.isFinite(value)) return { $Number: String(value) };
  return typeof value === 'object' && value !== null ? objectToJson(value) : value;
}

function objectToJson(value: object): unknown {
  if (Array.isArray(value)) return value.map(toJson);
  if (value instanceof Date) return { $Date: value.toJSON() };
  if (value instanceof Map) return { $Map: Array.from(value, toJson) };
  if (value instanceof Set) return { $Set: Array.from(value, toJson) };
  if (value instanceof RegExp) {
    return { $RegExp: [value.source, value.flags, toJson(value.lastIndex)] };
  }
  if (value instanceof ArrayBuffer || isTypedArray(value)) {
    return { [`$${value.constructor.name}`]: binaryToText(value) };
  }
  const fields = mapFields(value, toJson);
  return tagOf(value) === undefined ? fields : { $Object: fields };
}
