import type { Codec } from '../../codec/codec.ts';
import type { LogFile } from '../../aof/log-file.ts';
import type { Place } from '../../aof/reading/record-index.ts';
import { CacheError, codeOf, ioError, messageOf } from '../../contract/errors.ts';
import { SlotLists } from '../../policies/slot-lists.ts';
import { capacityFor, extended } from '../../slots/arrays.ts';

const RESIDENTS = 0;

/** The values of a cache with a log: which of them are in memory, and how to read the others. */
export class DiskValues<V> {
  /** The encoded size of the values in memory. */
  residentBytes = 0;

  readonly #values: (V | undefined)[];
  readonly #codec: Codec<V>;
  readonly #maxResidentBytes: number;
  /** Has the current generation of the log. Absent during replay, and has none in a view of no log. */
  #source: { readonly file: LogFile | undefined } | undefined;
  #bytes = new Uint32Array(0);
  /** The resident slots by recency. Not kept until the values first outgrow their share. */
  #recency: SlotLists | undefined;

  constructor(
    values: (V | undefined)[],
    { codec, maxResidentBytes }: { codec: Codec<V>; maxResidentBytes: number },
  ) {
    this.#values = values;
    this.#codec = codec;
    this.#maxResidentBytes = maxResidentBytes;
  }

  get file(): LogFile {
    const file = this.#source?.file;
    if (file === undefined) throw new CacheError('ERR_CACHE_IO', 'The log is not open yet.');
    return file;
  }

  get logBytes(): number {
    return this.#source?.file?.size() ?? 0;
  }

  /** From now on, values that are not in memory are read from the file that `source` has. */
  readFrom(source: { readonly file: LogFile | undefined }): void {
    this.#source = source;
  }

  hasRoomFor(bytes: number): boolean {
    return this.residentBytes + bytes <= this.#maxResidentBytes;
  }

  /** The checked encoding of the value in `slot`, which is only borrowed. */
  read(slot: number): Buffer {
    return read(this.file, this.file.index.place(slot));
  }

  /** A way to read the value that is in `slot` now, even after the entry has gone. */
  loadLater(slot: number): () => V {
    const { file } = this;
    const place = file.index.place(slot);
    return () => this.decode(read(file, place));
  }

  /** Decodes bytes that are only borrowed. */
  decode(encoded: Buffer): V {
    try {
      return this.#codec.decode(encoded);
    } catch (cause) {
      if (codeOf(cause) === 'ERR_CACHE_VALUE') throw cause;
      // The bytes passed their checksum, so this is not damage that a rewrite would mend.
      throw new CacheError('ERR_CACHE_VALUE', messageOf(cause), { cause });
    }
  }

  /** Holds `value`, whose encoding takes `bytes`, in place of whatever the slot held. */
  keep(slot: number, value: V, bytes: number): void {
    this.forget(slot);
    if (bytes > this.#maxResidentBytes || value === undefined) return;
    try {
      if (slot >= this.#bytes.length) this.#growTo(slot);
      if (!this.hasRoomFor(bytes)) this.#makeRoom(bytes);
      this.#recency?.push(RESIDENTS, slot);
    } catch {
      // Without the memory to hold it, the value is as well off on disk.
      this.#recency = undefined;
      return;
    }
    this.#values[slot] = value;
    this.#bytes[slot] = bytes;
    this.residentBytes += bytes;
  }

  /** Notes a hit. */
  touch(slot: number): void {
    if (this.#recency !== undefined && this.#values[slot] !== undefined) {
      this.#recency.move(RESIDENTS, slot);
    }
  }

  /** Lets go of the value in `slot`, if it is in memory. */
  forget(slot: number): void {
    if (this.#values[slot] === undefined) return;
    this.#recency?.remove(slot);
    this.#values[slot] = undefined;
    this.residentBytes -= this.#bytes[slot];
  }

  /** Starts afresh, after the table has dropped all values. */
  clear(): void {
    this.residentBytes = 0;
    this.#bytes = new Uint32Array(0);
    this.#recency = undefined;
  }

  #makeRoom(bytes: number): void {
    const recency = (this.#recency ??= this.#listResidents());
    while (!this.hasRoomFor(bytes)) this.forget(recency.oldest(RESIDENTS));
  }

  #listResidents(): SlotLists {
    const recency = new SlotLists(1);
    recency.grow(this.#bytes.length);
    for (let slot = 0; slot < this.#bytes.length; slot++) {
      if (this.#values[slot] !== undefined) recency.push(RESIDENTS, slot);
    }
    return recency;
  }

  #growTo(slot: number): void {
    const capacity = capacityFor(slot, this.#bytes.length, this.#values.length);
    this.#bytes = extended(this.#bytes, capacity);
    this.#recency?.grow(capacity);
  }
}

function read(file: LogFile, place: Place): Buffer {
  try {
    return file.readValue(place);
  } catch (error) {
    throw ioError('read a value from the log', error);
  }
}
