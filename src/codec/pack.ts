// Checks and encodes an ordinary value in one pass. It gives up on the rare kinds, and on whatever
// must be refused: check.ts says where and why, so that nothing here has to keep a path.

import { MAX_DEPTH } from '../contract/limits.ts';
import { bytesOf, tagOf } from './binary.ts';
import { checkValue } from './check.ts';
import { MAX_ARRAY_LENGTH, Tag, TAGGED_FORM } from './format.ts';
import { kindOf } from './kind.ts';
import { isPlainBigInt, isPlainNumber } from './plain.ts';
import { Refusal } from './refusal.ts';
import { strayKey } from './stray-key.ts';
import { Writer } from './writer.ts';

/**
 * Cycles and shared references can unfold into far more than could ever be written. Past the first
 * number of bytes, one object is remembered for every second number; meeting one again is the sign.
 */
const UNSAMPLED_BYTES = 64 * 1024;
const BYTES_PER_SAMPLE = 4096;

let idle: Packer | undefined;

/** The encoding of `value`, or `undefined` if it is not ordinary. May throw a `Refusal`. */
export function pack(value: unknown): Uint8Array | undefined {
  // A getter may encode another value in the middle of this one.
  const packer = idle ?? new Packer();
  idle = undefined;
  try {
    return packer.pack(value);
  } catch (thrown) {
    if (thrown instanceof Refusal) throw thrown;
    // The check meets the same getter, and can say where it is.
    return undefined;
  } finally {
    packer.release();
    idle = packer;
  }
}

/** Each method that writes returns whether it could. */
class Packer {
  readonly #writer = new Writer(() => this.#checkWhole());
  /** The value, until it has had the full check. */
  #unchecked: unknown;
  #samples: Set<object> | undefined;
  #nextSampleAt = 0;
  #isTagged = false;
  #needsTags = false;

  pack(value: unknown): Uint8Array | undefined {
    this.#unchecked = value;
    // In the tagged form the arrays before a typed array change too, so the first one starts over.
    const isWritten =
      this.#attempt(value, false) || (this.#needsTags && this.#attempt(value, true));
    return isWritten ? this.#writer.finish() : undefined;
  }

  /** Keeps nothing of the last value alive. */
  release(): void {
    this.#unchecked = this.#samples = undefined;
    this.#writer.trim();
  }

  #attempt(value: unknown, isTagged: boolean): boolean {
    this.#isTagged = isTagged;
    this.#needsTags = false;
    this.#samples = undefined;
    this.#nextSampleAt = UNSAMPLED_BYTES;
    this.#writer.begin();
    if (isTagged) this.#writer.byte(TAGGED_FORM);
    return this.#write(value, 0);
  }

  #write(value: unknown, depth: number): boolean {
    const writer = this.#writer;
    if (typeof value === 'string') return writer.string(value);
    if (typeof value === 'number') {
      if (!isPlainNumber(value)) return false;
      writer.number(value);
    } else if (typeof value === 'object') {
      if (value !== null) return this.#writeObject(value, depth);
      writer.byte(0xc0);
    } else if (typeof value === 'boolean') writer.byte(value ? 0xc3 : 0xc2);
    else if (value === undefined) writer.undefined();
    else if (typeof value === 'bigint' && isPlainBigInt(value)) writer.bigInt(value);
    else return false;
    return true;
  }

  #writeObject(value: object, depth: number): boolean {
    const kind = kindOf(value);
    if (kind === 'Array' && (value as unknown[]).length > MAX_ARRAY_LENGTH) return false;
    if (kind === undefined || strayKey(value, kind) !== undefined) return false;
    if (this.#writer.length >= this.#nextSampleAt) this.#sample(value);
    switch (kind) {
      case 'Object':
        return depth < MAX_DEPTH && this.#writeProperties(value, depth + 1);
      case 'Array':
        return depth < MAX_DEPTH && this.#writeElements(value as unknown[], depth + 1);
      case 'Date':
        return this.#writeTime((value as Date).getTime());
      case 'Buffer':
        this.#writer.binary(bytesOf(value as Buffer));
        return true;
      case 'TypedArray':
        return this.#writeTypedArray(value as NodeJS.TypedArray);
      default:
        return false;
    }
  }

  #writeProperties(object: object, depth: number): boolean {
    const writer = this.#writer;
    const header = writer.openMap();
    let count = 0;
    for (const key in object) {
      // V8 optimises this spelling away inside for-in, but not Object.hasOwn.
      if (!Object.prototype.hasOwnProperty.call(object, key)) continue;
      if (key === '__proto__' || !writer.string(key)) return false;
      if (!this.#write((object as Record<string, unknown>)[key], depth)) return false;
      count++;
    }
    writer.closeMap(header, count);
    return true;
  }

  #writeElements(array: readonly unknown[], depth: number): boolean {
    const { length } = array;
    this.#writer.array(this.#isTagged ? length + 1 : length);
    if (this.#isTagged) this.#writer.number(Tag.array);
    for (let i = 0; i < length; i++) if (!this.#write(array[i], depth)) return false;
    return true;
  }

  #writeTime(time: number): boolean {
    if (Number.isNaN(time)) return false;
    this.#writer.timestamp(time);
    return true;
  }

  #writeTypedArray(array: NodeJS.TypedArray): boolean {
    this.#needsTags = true;
    if (!this.#isTagged) return false;
    this.#writer.array(2);
    this.#writer.number(tagOf(array));
    this.#writer.binary(bytesOf(array));
    return true;
  }

  #sample(value: object): void {
    this.#nextSampleAt = this.#writer.length + BYTES_PER_SAMPLE;
    if (this.#samples?.has(value)) this.#checkWhole();
    else (this.#samples ??= new Set()).add(value);
  }

  /** Has the value refused now if it is going to be, before it costs more time and memory. */
  #checkWhole(): void {
    checkValue(this.#unchecked);
    this.#unchecked = undefined;
  }
}
