import { Buffer } from '../runtime/built-ins.ts';
import { bytesOf, tagOf } from './binary.ts';
import { Tag } from './format.ts';
import { kindOf } from './kind.ts';
import { isPlainBigInt, isPlainKey, isPlainNumber, isPlainString } from './plain.ts';
import { unsupported } from './refusal.ts';

/**
 * A valid date or binary data in a tagged tree. msgpackr finds its extensions by `instanceof`, and
 * shares them with the whole program. So its prototype is cut off below: it is not even `instanceof Object`.
 */
export class Leaf {
  declare readonly value: Date | Buffer;

  constructor(value: Date | Buffer) {
    this.value = value;
  }
}
Object.setPrototypeOf(Leaf.prototype, null);

/** Rewrites a checked value as a tree that MessagePack holds exactly. Binary data is not copied. */
export function tag(value: unknown): unknown {
  switch (typeof value) {
    case 'string':
      return isPlainString(value) ? value : [Tag.string, new Leaf(Buffer.from(value, 'utf16le'))];
    case 'number':
      return isPlainNumber(value) ? value : [Tag.negativeZero];
    case 'bigint':
      return isPlainBigInt(value) ? value : [Tag.bigInt, value.toString(16)];
    case 'boolean':
    case 'undefined':
      return value;
    default:
      return value === null ? null : tagObject(value as object);
  }
}

function tagObject(value: object): unknown {
  switch (kindOf(value)) {
    case 'Object':
      return tagProperties(value as Record<string, unknown>);
    case 'Array':
      return tagMembers(Tag.array, value as unknown[]);
    case 'Map':
      return tagEntries(Tag.map, value as Map<unknown, unknown>);
    case 'Set':
      return tagMembers(Tag.set, value as Set<unknown>);
    case 'RegExp': {
      const { source, flags, lastIndex } = value as RegExp;
      return tagMembers(Tag.regExp, [source, flags, lastIndex]);
    }
    case 'Date': {
      const time = Date.prototype.getTime.call(value);
      return Number.isNaN(time) ? [Tag.invalidDate] : new Leaf(new Date(time));
    }
    case 'Buffer':
      return new Leaf(bytesOf(value as Buffer));
    case 'ArrayBuffer':
      return [Tag.arrayBuffer, new Leaf(Buffer.from(value as ArrayBuffer))];
    case 'TypedArray':
      return [tagOf(value as NodeJS.TypedArray), new Leaf(bytesOf(value as NodeJS.TypedArray))];
    case undefined:
      throw unsupported(value);
  }
}

function tagProperties(object: Record<string, unknown>): unknown {
  const keys = Object.keys(object);
  if (!keys.every(isPlainKey)) return tagEntries(Tag.object, Object.entries(object));
  // msgpackr would offer an object that has a property `constructor` to the program's extensions.
  return new Map(keys.map((key) => [key, tag(object[key])]));
}

function tagMembers(first: number, members: Iterable<unknown>): unknown[] {
  const node: unknown[] = [first];
  for (const member of members) node.push(tag(member));
  return node;
}

function tagEntries(first: number, entries: Iterable<[unknown, unknown]>): unknown[] {
  const node: unknown[] = [first];
  for (const [key, value] of entries) node.push(tag(key), tag(value));
  return node;
}
