import type { RecordReader } from '../../aof/format/record-reader.ts';
import type { Log } from '../../aof/log.ts';
import type { Codec } from '../../codec/codec.ts';
import { decodeWithin, messagePack } from '../../codec/message-pack.ts';
import { CacheError, codeOf, ioError, messageOf } from '../../contract/errors.ts';
import type { Key } from '../../contract/key.ts';
import { Buffer } from '../../runtime/built-ins.ts';
import { LostPage } from './lost-page.ts';
import { Places } from './places.ts';

/** Reads the keys, values and tags that a cache leaves in its log. */
export class StoredEntries<K extends Key, V> {
  readonly places = new Places();
  /** Absent while the directory has none. */
  log: Log | undefined = undefined;

  declare private readonly codec: Codec<V>;
  /** A key that could not be read was taken to match, so the value must not be read either. */
  private unconfirmed:
    { readonly slot: number; readonly frame: number; readonly error: unknown } | undefined;

  constructor(codec: Codec<V>) {
    this.codec = codec;
  }

  get logBytes(): number {
    return this.log?.size ?? 0;
  }

  /** The checked `Put` record of a live slot. It is valid until the next read or write. */
  recordAt(slot: number): RecordReader {
    return this.read(this.log as Log, this.places.frameAt(slot), slot);
  }

  /** The key of a live slot. If it cannot be read, the next `valueRecordAt` or `takeFailure` says why. */
  keyAt(slot: number): K | undefined {
    // An earlier failure says nothing of this attempt.
    if (this.unconfirmed?.slot === slot) this.unconfirmed = undefined;
    try {
      return this.recordAt(slot).key() as K;
    } catch (error) {
      if (!(error instanceof CacheError) || error instanceof LostPage) throw error;
      // A replay may ask for an entry whose record it has yet to find copied, or deleted.
      if (this.log?.segmentAt(this.places.frameAt(slot)) === undefined) return undefined;
      this.unconfirmed = { slot, frame: this.places.frameAt(slot), error };
      return undefined;
    }
  }

  /** Why `keyAt` last failed, if that has not been told. */
  takeFailure(): unknown {
    const error = this.unconfirmed?.error;
    this.unconfirmed = undefined;
    return error;
  }

  /** Like `recordAt`, to read the value, which must not be another key's. */
  valueRecordAt(slot: number): RecordReader {
    const unconfirmed = this.unconfirmed;
    if (unconfirmed?.slot === slot && unconfirmed.frame === this.places.frameAt(slot))
      throw this.takeFailure();
    return this.recordAt(slot);
  }

  /** A way to read the value that is in `slot` now, even after the entry has gone. */
  valueLater(slot: number): () => V {
    const log = this.log as Log;
    const frame = this.places.frameAt(slot);
    // A frame that is still being filled may yet get another value for the slot.
    const isOpen = log.buffer.frameBytes > 0 && frame === log.buffer.framePosition;
    const copy = isOpen ? Buffer.from(this.recordAt(slot).value()) : undefined;
    return () => this.decode(copy ?? this.read(log, frame, slot).value());
  }

  /** Decodes bytes that are only borrowed. */
  decode(bytes: Buffer, start = 0, end = bytes.length): V {
    const codec = this.codec;
    try {
      if (codec === messagePack) return decodeWithin(bytes, start, end) as V;
      return codec.decode(bytes.subarray(start, end));
    } catch (cause) {
      if (codeOf(cause) === 'ERR_CACHE_VALUE') throw cause;
      // The bytes passed their checksum, so this is not damage that compaction would mend.
      throw new CacheError('ERR_CACHE_VALUE', messageOf(cause), { cause });
    }
  }

  private read(log: Log, frame: number, slot: number): RecordReader {
    try {
      return log.reader.put(frame, slot);
    } catch (error) {
      throw ioError('read an entry from the log', error);
    }
  }
}
