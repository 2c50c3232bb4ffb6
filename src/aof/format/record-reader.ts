import { CacheError } from '../../contract/errors.ts';
import type { Key } from '../../contract/key.ts';
import { MAX_ENTRIES } from '../../contract/limits.ts';
import { Buffer } from '../../runtime/built-ins.ts';
import { checksum } from './checksum.ts';
import { NO_POSITION } from './distance.ts';
import { encodedBytesOf, type Form, FORM_FIELDS, FormBit } from './form.ts';
import { FRAME_HEADER_BYTES } from './frame.ts';
import { readKey } from './key-encoding.ts';
import { Field, FIRST_OPTIONAL_KIND, Kind, type Times } from './record.ts';

const LAST_KIND = Math.max(...Object.values(Kind).filter((kind) => kind < FIRST_OPTIONAL_KIND));
const NO_BYTES = Buffer.alloc(0);

/** Is told where the `Put` records of a frame start. */
export interface PutSink {
  add(slot: number, start: number): void;
}

/**
 * A cursor over the records of one frame. `next` finds where the parts of a record lie, and
 * allocates nothing; keys, tags and times are decoded only when asked for.
 */
export class RecordReader {
  /** The memory that holds the frame. It is reused, so copy whatever must last. */
  bytes: Buffer = NO_BYTES;
  kind = 0;
  slot = 0;
  /** Where the record starts in `bytes`. */
  start = 0;
  /** Where the record ends in `bytes`. */
  end = 0;

  /** The fields byte of a `Put` or `Retime`. */
  fields = 0;
  /** Where the part of a `Put` begins that a copy never changes. */
  fixedAt = 0;
  /** If a `Put` is a copy, the slot that its entry has had, or else -1. A `Copy` is shown as such a `Put`. */
  from = -1;
  /** The address that a rewritten frame of version 2 stands for, or 0. */
  origin = NO_POSITION;
  /** How many bytes of spare frames come just before this one. */
  spareBytes = 0;
  /** The length of the key's payload. */
  keyBytes = 0;

  /** How a `Put` holds its value, unless as the codec encoded it. */
  form: Form | undefined = undefined;
  isPinned = false;

  private frameEnd = 0;
  private at = 0;

  private frameStart = 0;
  private timesAt = 0;
  private timesEnd = 0;
  private keyAt = 0;
  private keyEnd = 0;
  private valueAt = 0;

  /** Moves to just before the records in `bytes[start..end]`. */
  reset(bytes: Buffer, start: number, end: number): void {
    this.bytes = bytes;
    this.end = this.frameStart = start;
    this.frameEnd = end;
    this.origin = this.spareBytes = 0;
    if (start === end) return;
    if (bytes[start] === Kind.Origin && start + 10 <= end)
      this.origin = bytes.readDoubleLE(start + 2);
    else if (bytes[start] === Kind.Spare && start + 6 <= end)
      this.spareBytes = bytes.readUInt32LE(start + 2);
    else return;
    this.next();
  }

  /** Moves to the record that starts at `start`, in the same frame. */
  moveTo(start: number): this {
    this.end = start;
    this.next();
    return this;
  }

  /** Adds the slot and the start of each `Put` among the records in `bytes[start..end]` to `list`. */
  listPuts(bytes: Buffer, start: number, end: number, list: PutSink): void {
    this.bytes = bytes;
    this.frameEnd = end;
    for (let at = start, next; at < end; at = next) {
      this.at = at + 1;
      next = this.varint() + this.at;
      if (next > end) throw malformed();
      if (bytes[at] === Kind.Put || bytes[at] === Kind.Copy) list.add(this.varint(), at);
    }
  }

  /** Moves to the record at `at` among those in `bytes[start..end]`. */
  moveInto(bytes: Buffer, start: number, end: number, at: number): this {
    this.bytes = bytes;
    this.frameStart = start;
    this.frameEnd = end;
    return this.moveTo(at);
  }

  /** Moves to the next record, if there is one. */
  next(): boolean {
    if (this.end === this.frameEnd) return false;
    this.start = this.end;
    this.kind = this.bytes[this.start];
    this.at = this.start + 1;
    this.end = this.varint() + this.at;
    if (this.end > this.frameEnd) throw malformed();
    this.locateParts();
    if (this.at > this.end) throw malformed();
    this.valueAt = this.at;
    return true;
  }

  /** The kind of the record that `next` would move to, or 0. */
  get nextKind(): number {
    return this.end === this.frameEnd ? 0 : this.bytes[this.end];
  }

  get hasTags(): boolean {
    return (this.fields & Field.tags) !== 0;
  }

  get hasTimes(): boolean {
    return (this.fields & Field.times) !== 0;
  }

  get valueBytes(): number {
    return this.end - this.valueAt;
  }

  /** What the value of a `Put` counts towards `maxBytes`. */
  get encodedBytes(): number {
    return this.form === undefined ? this.valueBytes : encodedBytesOf(this.form);
  }

  /** Whether all of a `Put` before its value is in `bytes`, and passes a checksum of its own. */
  get hasIntactHead(): boolean {
    const { bytes, keyEnd, valueAt } = this;
    if (valueAt === keyEnd || valueAt > bytes.length) return false;
    return bytes.readUInt32LE(keyEnd) === checksum(bytes, this.fixedAt, keyEnd, 0);
  }

  /** A view of the value of a `Put`, or of the bytes of another record. */
  value(): Buffer {
    return this.bytes.subarray(this.valueAt, this.end);
  }

  /** The key of a `Put`, or the name of a `Note`.  */
  key(): Key {
    return this.decodeKey(this.bytes[this.keyAt], this.keyEnd - this.keyBytes, this.keyEnd);
  }

  /** The times of a `Put` or `Retime`. */
  times(): Times | undefined {
    if (!this.hasTimes) return undefined;
    this.at = this.timesAt;
    return {
      expiresAt: this.time(0),
      idleMs: this.time(1),
      usedAt: this.time(2),
      createdAt: this.time(3),
    };
  }

  /** The address of the record, given that of its frame. */
  address(frameAddress: number): number {
    return frameAddress + FRAME_HEADER_BYTES + this.start - this.frameStart;
  }

  /** Where the entry of a `Put` stands in `keys()`, or 0 if the record does not say. */
  order(): number {
    return (this.fields & Field.order) === 0
      ? 0
      : Math.max(0, this.bytes.readDoubleLE(this.timesEnd));
  }

  /** The cost of a `Put`. */
  cost(): number {
    return (this.fields & Field.cost) === 0 ? 1 : this.bytes.readDoubleLE(this.fixedAt);
  }

  /** The number at `index` in a payload of 64-bit floats. */
  number(index: number): number {
    if (this.valueBytes < 8 * (index + 1)) throw malformed();
    return this.bytes.readDoubleLE(this.valueAt + 8 * index);
  }

  /** The time of a `Hit`, or `NaN`. */
  usedAt(): number {
    return this.valueBytes >= 8 ? this.bytes.readDoubleLE(this.valueAt) : NaN;
  }

  /** The word of a `Miss`, which is negative. */
  miss(): number {
    return (this.valueBytes >= 4 ? this.bytes.readInt32LE(this.valueAt) : 0) | (1 << 31);
  }

  /** The tags of a `Put`. */
  tags(): string[] | undefined {
    if (!this.hasTags) return undefined;
    this.at = this.fixedAt + ((this.fields & Field.cost) === 0 ? 0 : 8);
    return Array.from({ length: this.varint() }, () => {
      const type = this.bytes[this.at];
      const length = this.skipKey();
      return String(this.decodeKey(type, this.at - length, this.at));
    });
  }

  private locateParts(): void {
    switch (this.kind) {
      case Kind.Put:
      case Kind.Copy:
        this.locateTimes();
        if ((this.fields & Field.order) !== 0) this.at += 8;
        if ((this.fields & Field.from) !== 0) this.from = this.readSlot();
        else this.from = this.kind === Kind.Copy ? this.slot : -1;
        this.kind = Kind.Put;
        this.fixedAt = this.at;
        if ((this.fields & Field.cost) !== 0) this.at += 8;
        if (this.hasTags) for (let tags = this.varint(); tags > 0; tags--) this.skipKey();
        this.form = undefined;
        this.isPinned = false;
        return this.bytes[this.at] >= FormBit.present ? this.readForm() : this.locateKey();
      case Kind.Retime:
        return this.locateTimes();
      case Kind.Delete:
      case Kind.Evict:
      case Kind.Hit:
        this.slot = this.readSlot();
        return;
      case Kind.Note:
        return this.locateKey();
      default:
        if (this.kind === 0 || (this.kind > LAST_KIND && this.kind < FIRST_OPTIONAL_KIND))
          throw malformed();
    }
  }

  private readSlot(): number {
    const slot = this.varint();
    if (slot >= MAX_ENTRIES) throw malformed();
    return slot;
  }

  private locateTimes(): void {
    this.slot = this.readSlot();
    this.fields = this.bytes[this.at++];
    this.timesAt = this.at;
    for (let bits = this.fields & Field.times; bits !== 0; bits &= bits - 1) this.at += 8;
    this.timesEnd = this.at;
  }

  private locateKey(): void {
    this.keyAt = this.at;
    this.keyBytes = this.skipKey();
    this.keyEnd = this.at;
  }

  /** Also locates the key, which follows. */
  private readForm(): void {
    const bits = this.bytes[this.at++];
    if (bits > (FormBit.present | FormBit.checked | FormBit.pinned | FORM_FIELDS))
      throw malformed();
    this.isPinned = (bits & FormBit.pinned) !== 0;
    if ((bits & FORM_FIELDS) !== 0) {
      const [isBlob, isStream] = [(bits & FormBit.blob) !== 0, (bits & FormBit.stream) !== 0];
      this.form = {
        isDeflated: (bits & FormBit.deflated) !== 0,
        isRaw: (bits & FormBit.raw) !== 0,
        isStream,
        length: isBlob ? this.wholeNumber() : this.varint(),
        blob: isBlob
          ? { id: this.wholeNumber(), fileBytes: this.wholeNumber(), blockBytes: this.varint() }
          : undefined,
        metaBytes: isStream ? this.varint() : 0,
      };
      if (this.form.blob?.blockBytes === 0) throw malformed();
    }
    this.locateKey();
    if ((bits & FormBit.checked) !== 0) this.at += 4;
  }

  private wholeNumber(): number {
    const number = (this.at += 8) <= this.bytes.length ? this.bytes.readDoubleLE(this.at - 8) : NaN;
    if (!Number.isSafeInteger(number) || number < 0) throw malformed();
    return number;
  }

  /** Steps over an encoded key and returns the length of its payload. */
  private skipKey(): number {
    this.at++;
    const length = this.varint();
    this.at += length;
    return length;
  }

  private decodeKey(type: number, start: number, end: number): Key {
    const key = readKey(this.bytes, type, start, end);
    if (key === undefined) throw malformed();
    return key;
  }

  private time(bit: number): number {
    if ((this.fields & (1 << bit)) === 0) return NaN;
    this.at += 8;
    return this.bytes.readDoubleLE(this.at - 8);
  }

  private varint(): number {
    const { bytes } = this;
    const end = this.frameEnd;
    for (let at = this.at, value = 0, shift = 0; shift <= 28 && at < end; shift += 7) {
      const byte = bytes[at++];
      value |= (byte & 0x7f) << shift;
      if (byte >= 0x80) continue;
      if (value < 0) break;
      this.at = at;
      return value;
    }
    throw malformed();
  }
}

/** The frame passed its checksum, so this is no damage: some other program wrote the record. */
export function malformed(): CacheError {
  return new CacheError(
    'ERR_CACHE_FORMAT',
    'The log holds a record that this release of aof-cache does not understand.',
  );
}
