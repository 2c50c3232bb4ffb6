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
  /** The current generation of the log. Absent during replay, and in a view of no log. */
  source: { readonly file: LogFile } | undefined;

  readonly #values: (V | undefined)[];
  readonly #codec: Codec<V>;
  readonly #maxResidentBytes: number;
  readonly #onFull: () => void;
  #bytes = new Uint32Array(0);
  /** The resident slots by recency. Not kept until the values first outgrow their share. */
  #recency: SlotLists | undefined;

  /** `onFull` is told when `touch` begins to matter. */
  constructor(
    values: (V | undefined)[],
    { codec, maxResidentBytes }: { codec: Codec<V>; maxResidentBytes: number },
    onFull: () => void,
  ) {
    this.#onFull = onFull;
    this.#values = values;
    this.#codec = codec;
    this.#maxResidentBytes = maxResidentBytes;
  }

  get logBytes(): number {
    return this.source?.file.size() ?? 0;
  }

  /** Reads, checks and decodes a value. It stays in memory if it is `hot`, or if there is room. */
  load(slot: number, hot: boolean): V {
    const { file } = this.#log;
    const encoded = read(file, file.index.place(slot));
    const value = this.decode(encoded);
    if (hot || this.residentBytes + encoded.length <= this.#maxResidentBytes) {
      this.keep(slot, value, encoded.length);
    }
    return value;
  }

  /** A way to read the value that is in `slot` now, even after the entry has gone. */
  loadLater(slot: number): () => V {
    const { file } = this.#log;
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
    if (slot >= this.#bytes.length) this.#growTo(slot);
    if (this.residentBytes + bytes > this.#maxResidentBytes) this.#makeRoom(bytes);
    this.#values[slot] = value;
    this.#bytes[slot] = bytes;
    this.residentBytes += bytes;
    this.#recency?.push(RESIDENTS, slot);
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
    this.#values[slot] = undefined;
    this.residentBytes -= this.#bytes[slot];
    this.#recency?.remove(slot);
  }

  /** Starts afresh, after the table has dropped all values. */
  clear(): void {
    this.residentBytes = 0;
    this.#bytes = new Uint32Array(0);
    this.#recency = undefined;
  }

  get #log(): { readonly file: LogFile } {
    if (this.source === undefined) throw new CacheError('ERR_CACHE_IO', 'The log is not open yet.');
    return this.source;
  }

  #makeRoom(bytes: number): void {
    const recency = (this.#recency ??= this.#listResidents());
    while (this.residentBytes + bytes > this.#maxResidentBytes) {
      this.forget(recency.oldest(RESIDENTS));
    }
  }

  #listResidents(): SlotLists {
    const recency = new SlotLists(1);
    this.#onFull();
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
