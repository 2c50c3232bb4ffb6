import type { RecordReader } from '../../aof/format/record-reader.ts';
import type { LogFile } from '../../aof/log-file.ts';
import type { Codec } from '../../codec/codec.ts';
import { decodeWithin, messagePack } from '../../codec/message-pack.ts';
import { CacheError, codeOf, ioError, messageOf } from '../../contract/errors.ts';
import type { Key } from '../../contract/key.ts';
import { Places } from './places.ts';

/** Reads the keys, values and tags that a cache leaves in its log. */
export class StoredEntries<K extends Key, V> {
  readonly places = new Places();
  /** Records before this address may have been replaced unseen, and count as lost. */
  lostBefore = 0;

  readonly #codec: Codec<V>;
  /** Has the current generation of the log, and none in a view of no log. */
  #source: { readonly file: LogFile | undefined } | undefined;
  /** A key that could not be read was taken to match, so the value must not be read either. */
  #unconfirmed:
    { readonly slot: number; readonly frame: number; readonly error: unknown } | undefined;

  constructor(codec: Codec<V>) {
    this.#codec = codec;
  }

  get file(): LogFile {
    const file = this.#source?.file;
    if (file === undefined) throw new CacheError('ERR_CACHE_IO', 'The log is not open yet.');
    return file;
  }

  get logBytes(): number {
    return this.#source?.file?.size() ?? 0;
  }

  /** From now on, reads from the file that `source` has. */
  readFrom(source: { readonly file: LogFile | undefined }): void {
    this.#source = source;
  }

  /** The checked `Put` record of a live slot. It is valid until the next read or write. */
  recordAt(slot: number): RecordReader {
    return this.#read(this.file, this.places.frameAt(slot), slot);
  }

  /** The key of a live slot. If it cannot be read, the next `valueRecordAt` or `takeFailure` says why. */
  keyAt(slot: number, likely?: string): K | undefined {
    // An earlier failure says nothing of this attempt.
    if (this.#unconfirmed?.slot === slot) this.#unconfirmed = undefined;
    try {
      return this.recordAt(slot).key(likely) as K;
    } catch (error) {
      if (!(error instanceof CacheError)) throw error;
      this.#unconfirmed = { slot, frame: this.places.frameAt(slot), error };
      return undefined;
    }
  }

  /** Why `keyAt` last failed, if that has not been told. */
  takeFailure(): unknown {
    const error = this.#unconfirmed?.error;
    this.#unconfirmed = undefined;
    return error;
  }

  /** Like `recordAt`, to read the value, which must not be another key's. */
  valueRecordAt(slot: number): RecordReader {
    const unconfirmed = this.#unconfirmed;
    if (unconfirmed?.slot === slot && unconfirmed.frame === this.places.frameAt(slot))
      throw this.takeFailure();
    return this.recordAt(slot);
  }

  /** A way to read the value that is in `slot` now, even after the entry has gone. */
  valueLater(slot: number): () => V {
    const { file } = this;
    const frame = this.places.frameAt(slot);
    // A frame that is still being filled may yet get another value for the slot.
    const isOpen =
      file.buffer.frameBytes > 0 && frame === file.addressOf(file.buffer.framePosition);
    const copy = isOpen ? Buffer.from(this.recordAt(slot).value()) : undefined;
    return () => this.decode(copy ?? this.#read(file, frame, slot).value());
  }

  /** Decodes bytes that are only borrowed. */
  decode(bytes: Buffer, start = 0, end = bytes.length): V {
    const codec = this.#codec;
    try {
      if (codec === messagePack) return decodeWithin(bytes, start, end) as V;
      return codec.decode(bytes.subarray(start, end));
    } catch (cause) {
      if (codeOf(cause) === 'ERR_CACHE_VALUE') throw cause;
      // The bytes passed their checksum, so this is not damage that a rewrite would mend.
      throw new CacheError('ERR_CACHE_VALUE', messageOf(cause), { cause });
    }
  }

  #read(file: LogFile, frame: number, slot: number): RecordReader {
    if (frame < this.lostBefore)
      throw new CacheError('ERR_CACHE_DAMAGED', 'The entry was lost to damage.');
    try {
      return file.reader.put(frame, slot);
    } catch (error) {
      throw ioError('read an entry from the log', error);
    }
  }
}
