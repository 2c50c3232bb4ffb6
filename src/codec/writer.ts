import { MAX_VALUE_BYTES } from '../contract/limits.ts';
import { TIMESTAMP_TYPE } from './format.ts';
import { isPlainString } from './plain.ts';
import { tooLarge } from './refusal.ts';
import { timestampBytes, writeTimestamp } from './timestamp.ts';

/** Encodings are views of one slab after another, so that none is ever overwritten. */
const SLAB_BYTES = 128 * 1024;

/** With less room than this, a value starts on a new slab rather than risk being moved. */
const START_ROOM_BYTES = 16 * 1024;

/** Up to this length a loop copies a string faster than a call into Node. */
const MAX_FIXSTR = 31;

/** From this length on, a string is measured rather than given three bytes a character. */
const MEASURED_STRING_LENGTH = 4096;

const MAX_FIXED_COUNT = 15;
const MAX_HEADER_BYTES = 5;

/** Growing to more than this is worth a question first. */
const HUGE_BYTES = 64 * 1024 * 1024;

/** Writes MessagePack's items, each in its shortest form, for one value after another. */
export class Writer {
  #slab = Buffer.alloc(0);
  #memory = this.#slab.buffer;
  #view = new DataView(this.#memory);
  #capacity = 0;
  #start = 0;
  #at = 0;
  readonly #beforeHuge: () => void;

  /** `beforeHuge` is called before a great deal of memory is taken, and may throw. */
  constructor(beforeHuge: () => void) {
    this.#beforeHuge = beforeHuge;
  }

  /** How much of the present value has been written. */
  get length(): number {
    return this.#at - this.#start;
  }

  /** Starts a value, in place of any that was not finished. */
  begin(): void {
    if (this.#start + START_ROOM_BYTES > this.#capacity) this.#startSlab();
    this.#at = this.#start;
  }

  /** The bytes of the present value. */
  finish(): Uint8Array {
    if (this.length > MAX_VALUE_BYTES) throw tooLarge();
    const bytes = new Uint8Array(this.#memory, this.#start, this.length);
    this.#start = this.#at;
    return bytes;
  }

  /** Lets go of a slab that grew for a large value. */
  trim(): void {
    if (this.#capacity > 2 * SLAB_BYTES) this.#startSlab();
  }

  byte(byte: number): void {
    const at = this.#reserve(1);
    this.#slab[at] = byte;
    this.#at = at + 1;
  }

  undefined(): void {
    this.byte(0xd4);
    this.byte(0);
    this.byte(0);
  }

  /** Any number but `-0`. */
  number(number: number): void {
    const at = this.#reserve(9);
    const slab = this.#slab;
    if (number === number >>> 0) {
      if (number > 0x7f) return this.#sized(0xcc, number);
      slab[at] = number;
      this.#at = at + 1;
    } else if (number === (number | 0)) {
      this.#negative(number, at);
    } else {
      slab[at] = 0xcb;
      this.#view.setFloat64(at + 1, number);
      this.#at = at + 9;
    }
  }

  /** An integer that fits 64 bits, with or without a sign. */
  bigInt(integer: bigint): void {
    const at = this.#reserve(9);
    this.#slab[at] = integer < 2n ** 63n ? 0xd3 : 0xcf;
    this.#view.setBigUint64(at + 1, integer);
    this.#at = at + 9;
  }

  /** Returns false, having written nothing, for a string that needs a tag. */
  string(text: string): boolean {
    const { length } = text;
    if (length > MAX_FIXSTR) return this.#anyString(text);
    const at = this.#reserve(1 + length) + 1;
    const slab = this.#slab;
    let bits = 0;
    for (let i = 0; i < length; i++) bits |= slab[at + i] = text.charCodeAt(i);
    if (bits > 0x7f) return this.#anyString(text);
    slab[at - 1] = 0xa0 | length;
    this.#at = at + length;
    return true;
  }

  binary(bytes: Uint8Array): void {
    this.#reserve(MAX_HEADER_BYTES + bytes.length);
    this.#sized(0xc4, bytes.length);
    this.#slab.set(bytes, this.#at);
    this.#at += bytes.length;
  }

  /** A valid time, in milliseconds. */
  timestamp(time: number): void {
    const length = timestampBytes(time);
    if (length === 12) this.byte(0xc7);
    this.byte(length === 12 ? length : length === 8 ? 0xd7 : 0xd6);
    this.byte(TIMESTAMP_TYPE);
    const at = this.#reserve(length);
    writeTimestamp(time, this.#view, at);
    this.#at = at + length;
  }

  /** The header of an array of `count` items. */
  array(count: number): void {
    if (count <= MAX_FIXED_COUNT) return this.byte(0x90 | count);
    this.#at = this.#wide(0xdc, count, this.#reserve(MAX_HEADER_BYTES));
  }

  /** Starts a map whose size is not known yet, and returns what {@link closeMap} needs. */
  openMap(): number {
    this.byte(0x80);
    return this.#at - 1;
  }

  /** Fills in the header of a map. One that needs more than a byte moves the entries along. */
  closeMap(header: number, count: number): void {
    if (count <= MAX_FIXED_COUNT) {
      this.#slab[header] = 0x80 | count;
      return;
    }
    const extra = count <= 0xffff ? 2 : 4;
    const end = this.#reserve(extra);
    this.#slab.copyWithin(header + 1 + extra, header + 1, end);
    this.#wide(0xde, count, header);
    this.#at = end + extra;
  }

  #negative(number: number, at: number): void {
    const width = number >= -32 ? 0 : number >= -0x80 ? 1 : number >= -0x8000 ? 2 : 4;
    this.#slab[at] = width === 0 ? number : 0xd0 + (width >> 1);
    this.#view.setInt32(at + 1, number << (32 - 8 * width));
    this.#at = at + 1 + width;
  }

  #anyString(text: string): boolean {
    if (!isPlainString(text)) return false;
    const isMeasured = text.length >= MEASURED_STRING_LENGTH;
    const most = isMeasured ? Buffer.byteLength(text) : 3 * text.length;
    const at = this.#reserve(MAX_HEADER_BYTES + most);
    // The text goes behind the header that it would have as ASCII, and seldom has to move.
    const guess = at + stringHeaderBytes(isMeasured ? most : text.length);
    const length = this.#slab.write(text, guess, most);
    const start = at + stringHeaderBytes(length);
    if (start !== guess) this.#slab.copyWithin(start, guess, guess + length);
    if (length <= MAX_FIXSTR) this.#slab[at] = 0xa0 | length;
    else this.#sized(0xd9, length);
    this.#at = start + length;
    return true;
  }

  /** Writes `size` behind `marker` if it takes 8 bits, or else behind one of the next two. */
  #sized(marker: number, size: number): void {
    const at = this.#at;
    if (size > 0xff) {
      this.#at = this.#wide(marker + 1, size, at);
      return;
    }
    this.#slab[at] = marker;
    this.#slab[at + 1] = size;
    this.#at = at + 2;
  }

  /** Writes `size` behind `marker` if it takes 16 bits, or else behind the next. Returns the end. */
  #wide(marker: number, size: number, at: number): number {
    const isShort = size <= 0xffff;
    this.#slab[at] = isShort ? marker : marker + 1;
    if (isShort) this.#view.setUint16(at + 1, size);
    else this.#view.setUint32(at + 1, size);
    return at + (isShort ? 3 : 5);
  }

  /** Makes room for `bytes` more, and returns where they go. */
  #reserve(bytes: number): number {
    if (this.#at + bytes > this.#capacity) this.#grow(this.#at + bytes);
    return this.#at;
  }

  /** The value keeps its offsets in the larger slab, since open maps remember theirs. */
  #grow(needed: number): void {
    if (needed > HUGE_BYTES) this.#beforeHuge();
    if (this.length > MAX_VALUE_BYTES) throw tooLarge();
    const doubled = Math.min(2 * this.#capacity, this.#start + MAX_VALUE_BYTES);
    const slab = Buffer.allocUnsafeSlow(Math.max(doubled, needed + START_ROOM_BYTES));
    this.#slab.copy(slab, this.#start, this.#start, this.#at);
    this.#use(slab);
  }

  #startSlab(): void {
    this.#use(Buffer.allocUnsafeSlow(SLAB_BYTES));
    this.#start = this.#at = 0;
  }

  #use(slab: Buffer<ArrayBuffer>): void {
    const { buffer, length } = slab;
    this.#view = new DataView(buffer);
    this.#slab = slab;
    this.#memory = buffer;
    this.#capacity = length;
  }
}

function stringHeaderBytes(length: number): number {
  return length <= MAX_FIXSTR ? 1 : length <= 0xff ? 2 : length <= 0xffff ? 3 : 5;
}
