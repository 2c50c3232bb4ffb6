// Decodes either form in one pass. It knows only the part of MessagePack that is ever written.

import { MAX_DEPTH } from '../contract/limits.ts';
import { Buffer } from '../runtime/built-ins.ts';
import { MAX_ARRAY_LENGTH, TAGGED_FORM, TIMESTAMP_TYPE } from './format.ts';
import { objectFor, textAt } from './lean.ts';
import { MAX_NAME_BYTES, nameAt } from './names.ts';
import { revive } from './revive.ts';
import { readTimestamp } from './timestamp.ts';

/** A tag wraps a leaf in an array, which adds a level. */
const MAX_LEVELS = MAX_DEPTH + 1;

/** A count may lie, so a longer array gets its room only as its elements turn up. */
const MAX_PREALLOCATED = 1024;

const ORDINARY = { writable: true, enumerable: true, configurable: true };

/** The value encoded in `bytes[start..end]`, with which it shares no memory. Throws if there is none. */
export function unpack(bytes: Buffer, start: number, end: number): unknown {
  return new Unpacker(bytes, start, end).unpack();
}

class Unpacker {
  declare private readonly bytes: Buffer;
  declare private readonly end: number;
  declare private readonly isTagged: boolean;
  declare private at: number;

  constructor(bytes: Buffer, start: number, end: number) {
    this.bytes = bytes;
    this.end = end;
    this.isTagged = bytes[start] === TAGGED_FORM;
    this.at = this.isTagged ? start + 1 : start;
  }

  unpack(): unknown {
    const value = this.read(0);
    if (this.at !== this.end) throw new Error('its length is wrong');
    return value;
  }

  private read(level: number): unknown {
    const token = this.bytes[this.take(1)];
    if (token < 0x80) return token;
    if (token < 0x90) return this.readObject(token - 0x80, level + 1);
    if (token < 0xa0) return this.readArray(token - 0x90, level + 1);
    if (token < 0xc0) return this.readString(token - 0xa0);
    if (token >= 0xe0) return token - 0x100;
    switch (token) {
      case 0xc0:
        return null;
      case 0xc2:
        return false;
      case 0xc3:
        return true;
      case 0xc4: // bin 8, 16, 32
      case 0xc5:
      case 0xc6:
        return this.readBinary(this.readUnsigned(token - 0xc4));
      case 0xcb:
        return this.bytes.readDoubleBE(this.take(8));
      case 0xcc: // uint 8, 16, 32
      case 0xcd:
      case 0xce:
        return this.readUnsigned(token - 0xcc);
      case 0xcf:
        return this.bytes.readBigUInt64BE(this.take(8));
      case 0xd0:
        return this.bytes.readInt8(this.take(1));
      case 0xd1:
        return this.bytes.readInt16BE(this.take(2));
      case 0xd2:
        return this.bytes.readInt32BE(this.take(4));
      case 0xd3:
        return this.bytes.readBigInt64BE(this.take(8));
      case 0xd9: // str 8, 16, 32
      case 0xda:
      case 0xdb:
        return this.readString(this.readUnsigned(token - 0xd9));
      case 0xdc: // array 16, 32
      case 0xdd:
        return this.readArray(this.readUnsigned(token - 0xdb), level + 1);
      case 0xde: // map 16, 32
      case 0xdf:
        return this.readObject(this.readUnsigned(token - 0xdd), level + 1);
      default:
        return this.readExtension(token);
    }
  }

  /** Steps over `count` bytes, and returns where they start. */
  private take(count: number): number {
    const start = this.at;
    if (start + count > this.end) throw new Error('it ends early');
    this.at = start + count;
    return start;
  }

  /** An integer of 2 ** `scale` bytes. */
  private readUnsigned(scale: number): number {
    const bytes = this.bytes;
    const at = this.take(1 << scale);
    if (scale === 0) return bytes[at];
    return scale === 1 ? (bytes[at] << 8) | bytes[at + 1] : bytes.readUInt32BE(at);
  }

  private readString(length: number): string {
    return textAt(this.bytes, this.take(length), length);
  }

  /** Not from Node's pool, all of which a small value would keep alive. */
  private readBinary(length: number): Buffer {
    const start = this.take(length);
    const copy = Buffer.allocUnsafeSlow(length);
    this.bytes.copy(copy, 0, start, start + length);
    return copy;
  }

  /** Admits `undefined` and the three sizes of timestamp. */
  private readExtension(token: number): Date | undefined {
    const length = token === 0xd6 ? 4 : token === 0xd7 ? 8 : 12;
    if (token === 0xd4 && this.readUnsigned(1) === 0) return undefined;
    const fits = length < 12 || (token === 0xc7 && this.readUnsigned(0) === length);
    if (fits && this.readUnsigned(0) === TIMESTAMP_TYPE) {
      return new Date(readTimestamp(this.bytes, this.take(length), length));
    }
    throw new Error(`it has a type or extension that is never written (0x${token.toString(16)})`);
  }

  private readName(level: number): string {
    const length = this.bytes[this.at] - 0xa0;
    if (length >= 0 && length <= MAX_NAME_BYTES) {
      return nameAt(this.bytes, this.take(1 + length) + 1, length);
    }
    const name = this.read(level);
    if (typeof name !== 'string') throw new Error('a key is not a string');
    return name;
  }

  private readObject(count: number, level: number): object {
    if (level > MAX_LEVELS) throw new Error('it is nested too deeply');
    const object = objectFor(count);
    for (let i = 0; i < count; i++) {
      const name = this.readName(level);
      addField(object, name, this.read(level));
    }
    return object;
  }

  private readArray(count: number, level: number): unknown {
    if (level > MAX_LEVELS) throw new Error('it is nested too deeply');
    if (!this.isTagged) return this.readElements(count, level);
    const tag = count > 0 ? this.read(level) : undefined;
    return revive(tag, this.readElements(Math.max(count - 1, 0), level));
  }

  private readElements(count: number, level: number): unknown[] {
    if (count > MAX_ARRAY_LENGTH) throw new Error('an array is too long');
    const elements = new Array<unknown>(Math.min(count, MAX_PREALLOCATED));
    for (let i = 0; i < count; i++) elements[i] = this.read(level);
    return elements;
  }
}

/** Assigning is the fast way. But `__proto__` would set the prototype, and a frozen one guards its names. */
function addField(object: Record<string, unknown>, name: string, value: unknown): void {
  try {
    if (name !== '__proto__') return void (object[name] = value);
  } catch {
    // Defining the property, below, ignores the prototype.
  }
  Object.defineProperty(object, name, { ...ORDINARY, value });
}
