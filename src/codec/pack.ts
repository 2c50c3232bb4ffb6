// Checks and encodes an ordinary value in one pass. It gives up on the rare kinds, and on whatever
// must be refused: check.ts says where and why, so that nothing here has to keep a path.

import { MAX_DEPTH } from '../contract/limits.ts';
import { bytesOf, tagOf } from './binary.ts';
import { checkValue } from './check.ts';
import { MAX_ARRAY_LENGTH, Tag, TAGGED_FORM } from './format.ts';
import { kindOf } from './kind.ts';
import { isPlainBigInt, isPlainNumber } from './plain.ts';
import { Refusal } from './refusal.ts';
import { hasOnlyElements, hasSymbols, strayKey } from './stray-key.ts';
import * as writer from './writer.ts';
import { GIVE_UP } from './writer.ts';

/**
 * Cycles and shared references can unfold into far more than could ever be written. Past the first
 * number of bytes, one object is remembered for every second number; meeting one again is the sign.
 */
const UNSAMPLED_BYTES = 64 * 1024;
const BYTES_PER_SAMPLE = 4096;

/** What is known about the value that is being packed. */
interface Job {
  /** The value, until it has had the full check. */
  unchecked: unknown;
  samples: Set<object> | undefined;
  /** An offset. */
  nextSampleAt: number;
  isTagged: boolean;
  hasTypedArray: boolean;
}

let current: Job | undefined;

/** The encoding of `value`, or `undefined` if it is not ordinary. Throws if it is refused. */
export function pack(value: unknown): Uint8Array | undefined {
  try {
    return attempt(value);
  } catch (thrown) {
    if (thrown instanceof Refusal) throw thrown;
    // The check meets the same getter, and can say where it is. If the check passes, the failure
    // was temporary.
    checkValue(value);
    return attempt(value);
  }
}

function attempt(value: unknown): Uint8Array | undefined {
  // A getter may encode another value in the middle of this one.
  const outer = current;
  const resume = outer && writer.suspend();
  try {
    const end = writeWhole(value, false);
    return end === GIVE_UP ? undefined : writer.finish(end);
  } finally {
    current = outer;
    if (resume) resume();
    else writer.trim();
  }
}

function writeWhole(value: unknown, isTagged: boolean): number {
  const start = writer.begin(checkWhole);
  const nextSampleAt = start + UNSAMPLED_BYTES;
  const job: Job = {
    unchecked: value,
    samples: undefined,
    nextSampleAt,
    isTagged,
    hasTypedArray: false,
  };
  current = job;
  const end = write(value, isTagged ? writer.writeByte(TAGGED_FORM, start) : start, 0, job);
  // In the tagged form the arrays before a typed array change too, so the first one starts over.
  return job.hasTypedArray && !isTagged ? writeWhole(value, true) : end;
}

/** This and those below return the offset after what they wrote, or `GIVE_UP`. */
function write(value: unknown, at: number, depth: number, job: Job): number {
  if (typeof value === 'string') return writer.writeString(value, at);
  if (typeof value === 'number')
    return isPlainNumber(value) ? writer.writeNumber(value, at) : GIVE_UP;
  if (typeof value === 'object') {
    return value === null ? writer.writeByte(0xc0, at) : writeObject(value, at, depth + 1, job);
  }
  if (typeof value === 'boolean') return writer.writeByte(value ? 0xc3 : 0xc2, at);
  if (value === undefined) return writer.writeUndefined(at);
  return typeof value === 'bigint' && isPlainBigInt(value)
    ? writer.writeBigInt(value, at)
    : GIVE_UP;
}

function writeObject(value: object, at: number, depth: number, job: Job): number {
  if (at >= job.nextSampleAt) sample(value, at, job);
  // Ordinary objects and arrays, the two common kinds, skip the full check of their kind.
  const prototype: unknown = Object.getPrototypeOf(value);
  if (prototype === Object.prototype) {
    if (!hasSymbols(value)) return writeProperties(value, at, depth, job);
  } else if (prototype === Array.prototype && Array.isArray(value) && hasOnlyElements(value)) {
    return writeElements(value, at, depth, job);
  }
  return writeAnyObject(value, at, depth, job);
}

function writeAnyObject(value: object, at: number, depth: number, job: Job): number {
  const kind = kindOf(value);
  if (kind === 'Array' && (value as unknown[]).length > MAX_ARRAY_LENGTH) return GIVE_UP;
  if (kind === undefined || strayKey(value, kind) !== undefined) return GIVE_UP;
  switch (kind) {
    case 'Object':
      return writeProperties(value, at, depth, job);
    case 'Array':
      return writeElements(value as unknown[], at, depth, job);
    case 'Date': {
      const time = Date.prototype.getTime.call(value);
      return Number.isNaN(time) ? GIVE_UP : writer.writeTime(time, at);
    }
    case 'Buffer':
      return writer.writeBinary(bytesOf(value as Buffer), at);
    case 'TypedArray':
      return writeTypedArray(value as NodeJS.TypedArray, at, job);
    default:
      return GIVE_UP;
  }
}

function writeProperties(object: object, header: number, depth: number, job: Job): number {
  if (depth > MAX_DEPTH) return GIVE_UP;
  let at = header + 1;
  let count = 0;
  // The lengths of the names so far tell most shapes apart, without reading any character.
  let hint = depth << 8;
  for (const name in object) {
    // V8 optimises this spelling away inside for-in, but not Object.hasOwn.
    if (!Object.prototype.hasOwnProperty.call(object, name)) continue;
    hint = Math.imul(hint + name.length, 0x9e3779b1);
    at = writer.writeName(name, at, hint);
    if (at !== GIVE_UP) at = write((object as Record<string, unknown>)[name], at, depth, job);
    if (at === GIVE_UP) return GIVE_UP;
    count++;
  }
  return writer.closeMap(count, header, at);
}

function writeElements(array: readonly unknown[], at: number, depth: number, job: Job): number {
  if (depth > MAX_DEPTH) return GIVE_UP;
  const { length } = array;
  at = job.isTagged ? writeTag(Tag.array, length, at) : writer.writeArrayHeader(length, at);
  for (let i = 0; i < length && at !== GIVE_UP; i++) at = write(array[i], at, depth, job);
  return at;
}

function writeTypedArray(array: NodeJS.TypedArray, at: number, job: Job): number {
  job.hasTypedArray = true;
  if (!job.isTagged) return GIVE_UP;
  return writer.writeBinary(bytesOf(array), writeTag(tagOf(array), 1, at));
}

/** Opens an array of the tagged form, in which `parts` items will follow `tag`. */
function writeTag(tag: number, parts: number, at: number): number {
  return writer.writeNumber(tag, writer.writeArrayHeader(1 + parts, at));
}

function sample(value: object, at: number, job: Job): void {
  job.nextSampleAt = at + BYTES_PER_SAMPLE;
  if (job.samples?.has(value)) checkWhole();
  else (job.samples ??= new Set()).add(value);
}

/** Has the value refused now if it is going to be, before it costs more time and memory. */
function checkWhole(): void {
  if (current === undefined) return;
  checkValue(current.unchecked);
  current.unchecked = undefined;
}
