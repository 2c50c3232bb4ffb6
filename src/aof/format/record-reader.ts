import { CacheError } from '../../contract/errors.ts';
import type { Key } from '../../contract/key.ts';
import { MAX_ENTRIES } from '../../contract/limits.ts';
import { readKey } from './key-encoding.ts';
import { FIRST_OPTIONAL_KIND, HAS_TAGS, HAS_TIMES, Kind, type Times } from './record.ts';

const NO_BYTES = Buffer.alloc(0);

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
  /** Where the times of a `Put` end, and its tags or key begin. */
  timesEnd = 0;
  /** The length of the key's payload. */
  keyBytes = 0;

  #frameEnd = 0;
  #at = 0;
  #fields = 0;
  #timesAt = 0;
  #keyAt = 0;
  #valueAt = 0;

  /** Moves to just before the records in `bytes[start..end]`. */
  reset(bytes: Buffer, start: number, end: number): void {
    this.bytes = bytes;
    this.end = start;
    this.#frameEnd = end;
  }

  /** Moves to the next record, if there is one. */
  next(): boolean {
    if (this.end === this.#frameEnd) return false;
    this.start = this.end;
    this.kind = this.bytes[this.start];
    this.#at = this.start + 1;
    this.end = this.#varint() + this.#at;
    if (this.end > this.#frameEnd) throw malformed();
    this.#locateParts();
    if (this.#at > this.end) throw malformed();
    this.#valueAt = this.#at;
    return true;
  }

  get hasTags(): boolean {
    return (this.#fields & HAS_TAGS) !== 0;
  }

  get hasTimes(): boolean {
    return (this.#fields & HAS_TIMES) !== 0;
  }

  get valueBytes(): number {
    return this.end - this.#valueAt;
  }

  /** A view of the value of a `Put`, or of the bytes of a `Note` or `Policy`. */
  value(): Buffer {
    return this.bytes.subarray(this.#valueAt, this.end);
  }

  /** The key of a `Put`, or the name of a `Note`. */
  key(): Key {
    return this.#decodeKey(this.bytes[this.#keyAt], this.#valueAt - this.keyBytes, this.#valueAt);
  }

  /** The times of a `Put` or `Retime`. */
  times(): Times | undefined {
    if (!this.hasTimes) return undefined;
    this.#at = this.#timesAt;
    return {
      expiresAt: this.#time(0),
      idleMs: this.#time(1),
      usedAt: this.#time(2),
      createdAt: this.#time(3),
    };
  }

  /** The time of a `Hit`, or `NaN`. */
  usedAt(): number {
    return this.valueBytes >= 8 ? this.bytes.readDoubleLE(this.#valueAt) : NaN;
  }

  /** The tags of a `Put`. */
  tags(): string[] | undefined {
    if (!this.hasTags) return undefined;
    this.#at = this.timesEnd;
    return Array.from({ length: this.#varint() }, () => {
      const type = this.bytes[this.#at];
      const length = this.#skipKey();
      return String(this.#decodeKey(type, this.#at - length, this.#at));
    });
  }

  #locateParts(): void {
    switch (this.kind) {
      case Kind.Put:
        this.#locateTimes();
        if (this.hasTags) for (let tags = this.#varint(); tags > 0; tags--) this.#skipKey();
        return this.#locateKey();
      case Kind.Retime:
        return this.#locateTimes();
      case Kind.Delete:
      case Kind.Evict:
      case Kind.Hit:
        return this.#readSlot();
      case Kind.Note:
        return this.#locateKey();
      case Kind.Clear:
      case Kind.Policy:
        return;
      default:
        if (this.kind < FIRST_OPTIONAL_KIND) throw malformed();
    }
  }

  #readSlot(): void {
    this.slot = this.#varint();
    if (this.slot >= MAX_ENTRIES) throw malformed();
  }

  #locateTimes(): void {
    this.#readSlot();
    this.#fields = this.bytes[this.#at++];
    if (this.#fields > (HAS_TIMES | HAS_TAGS)) throw malformed();
    this.#timesAt = this.#at;
    for (let bits = this.#fields & HAS_TIMES; bits !== 0; bits &= bits - 1) this.#at += 8;
    this.timesEnd = this.#at;
  }

  #locateKey(): void {
    this.#keyAt = this.#at;
    this.keyBytes = this.#skipKey();
  }

  /** Steps over an encoded key and returns the length of its payload. */
  #skipKey(): number {
    this.#at++;
    const length = this.#varint();
    this.#at += length;
    return length;
  }

  #decodeKey(type: number, start: number, end: number): Key {
    const key = readKey(this.bytes, type, start, end);
    if (key === undefined) throw malformed();
    return key;
  }

  #time(bit: number): number {
    if ((this.#fields & (1 << bit)) === 0) return NaN;
    this.#at += 8;
    return this.bytes.readDoubleLE(this.#at - 8);
  }

  #varint(): number {
    let value = 0;
    for (let shift = 0; shift <= 28 && this.#at < this.#frameEnd; shift += 7) {
      const byte = this.bytes[this.#at++];
      value |= (byte & 0x7f) << shift;
      if (byte < 0x80 && value >= 0) return value;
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
