import { inflate } from '../../aof/format/deflate.ts';
import { type BlobRef, type Form, plainForm } from '../../aof/format/form.ts';
import type { RecordReader } from '../../aof/format/record-reader.ts';
import { LARGE_RECORD_BYTES } from '../../aof/format/record.ts';
import type { Log } from '../../aof/log.ts';
import type { Codec } from '../../codec/codec.ts';
import { decodeWithin, messagePack } from '../../codec/message-pack.ts';
import { tooLarge } from '../../contract/errors.ts';
import { CacheError, codeOf, ioError, messageOf } from '../../contract/errors.ts';
import type { Key } from '../../contract/key.ts';
import { MAX_VALUE_BYTES } from '../../contract/limits.ts';
import { Buffer } from '../../runtime/built-ins.ts';
import { runNow } from '../../runtime/task.ts';
import { BlobTable } from './blob-table.ts';
import { Body } from './body.ts';
import { LostPage } from './lost-page.ts';
import { Places } from './places.ts';

/** Reads the keys, values and tags that a cache leaves in its log. */
export class StoredEntries<K extends Key, V> {
  readonly places = new Places();
  readonly blobs = new BlobTable();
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

  /** Like `recordAt`, for all but the value, which is not read if it is large. */
  headAt(slot: number): RecordReader {
    const isLarge = this.places.lengthAt(slot) > LARGE_RECORD_BYTES;
    return this.read(this.log as Log, this.places.frameAt(slot), slot, isLarge);
  }

  /** Gives `slot` a blob or none, by the record that has just been applied. */
  setBlob(slot: number, blob: BlobRef | undefined): void {
    if (blob !== undefined || this.blobs.count > 0)
      this.blobs.set(slot, blob, (this.log as Log).recordsEnd);
  }

  /** The key of a live slot. If it cannot be read, the next `valueRecordAt` or `takeFailure` says why. */
  keyAt(slot: number): K | undefined {
    // An earlier failure says nothing of this attempt.
    if (this.unconfirmed?.slot === slot) this.unconfirmed = undefined;
    try {
      return this.headAt(slot).key() as K;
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
    const copy = isOpen ? bodyOf(this.recordAt(slot)) : undefined;
    return () => (copy ? this.valueOfBody(copy) : this.valueOf(this.read(log, frame, slot)));
  }

  /** The form of the value in `slot`, if it has one and that can be read. */
  formAt(slot: number): Form | undefined {
    try {
      return this.headAt(slot).form;
    } catch (error) {
      if (!(error instanceof CacheError) || error instanceof LostPage) throw error;
      return undefined;
    }
  }

  /** The value of the `Put` under `record`. */
  valueOf(record: RecordReader): V {
    const { bytes, end, valueBytes, form } = record;
    return form === undefined
      ? this.decode(bytes, end - valueBytes, end)
      : this.valueOfBody(bodyOf(record));
  }

  /** The value that `body` stands for, with which it shares no memory. */
  valueOfBody({ form, encoded }: Body): V {
    const { blob, length, isRaw } = form;
    if (length > MAX_VALUE_BYTES && blob !== undefined)
      throw tooLarge(
        'The value',
        length,
        `the ${MAX_VALUE_BYTES} that can be read at once. Use getStream`,
      );
    const inline = encoded.subarray(form.metaBytes);
    const contents = blob
      ? this.readBlob(blob, length)
      : form.isDeflated
        ? runNow(inflate(inline, length))
        : Buffer.from(inline);
    return isRaw ? (contents as V) : this.decode(contents);
  }

  /** The `meta` of a stream. */
  metaOf({ form, encoded }: Body): unknown {
    return form.metaBytes === 0
      ? undefined
      : this.decode(Buffer.from(encoded.subarray(0, form.metaBytes)));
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

  private readBlob(blob: NonNullable<Form['blob']>, length: number): Buffer {
    const reader = (this.log as Log).openBlob(blob);
    try {
      return reader.readAll(length, blob.blockBytes);
    } catch (error) {
      throw ioError('read a large value', error);
    } finally {
      void reader.close(true);
    }
  }

  private read(log: Log, frame: number, slot: number, isHead = false): RecordReader {
    try {
      return isHead ? log.reader.head(frame, slot) : log.reader.put(frame, slot);
    } catch (error) {
      throw ioError('read an entry from the log', error);
    }
  }
}

/** The value of the `Put` under `record`, unread. */
export function bodyOf(record: RecordReader): Body {
  return new Body(record.form ?? plainForm(record.valueBytes), Buffer.from(record.value()));
}
