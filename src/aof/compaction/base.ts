// The base of a rewritten log: what was live in each frame of the old one, packed into new frames.

import { IntColumn } from '../../slots/column.ts';
import { FRAME_TARGET_BYTES } from '../format/frame.ts';
import { Kind, type Times } from '../format/record.ts';
import type { RecordReader } from '../format/record-reader.ts';
import {
  writeBytes,
  writeCopy,
  writeNote,
  writeNumbers,
  writeRewrittenPut,
} from '../format/record-writer.ts';
import type { LogFile } from '../log-file.ts';
import { Atlas } from '../reading/atlas.ts';
import { FrameReader } from '../reading/frame-reader.ts';
import { BUFFER_FULL_BYTES } from '../writing/frame-buffer.ts';

/** Addresses are kept in sets of this range each, since one large set would pause to grow. */
const BUCKET_BYTES = 2 ** 24;

/** The entries as they were at one moment, however they change afterwards. */
export interface FrozenEntries {
  readonly count: number;
  /** The total length of their records. */
  readonly recordBytes: number;
  /** The address of the frame that had the slot's record, or 0. */
  addressOf(slot: number): number;
  /** Whether the slot still has that record. */
  isUnchanged(slot: number): boolean;
  /** The slots of which that is true. */
  unchanged(): Iterable<number>;
  /** As they are now. */
  timesOf(slot: number): Times | undefined;
  orderOf(slot: number): number;
  /** Stops keeping track. */
  thaw(): void;
}

/** Fills the base of `draft` from `old`. */
export class Base {
  readonly #old: LogFile;
  readonly #draft: LogFile;
  readonly #entries: FrozenEntries;
  readonly #atlas = new Atlas();
  readonly #pages = new Map<number, Set<number>>();
  /** A bit for each slot whose entry has been copied. */
  readonly #copied = new IntColumn();
  #copiedEntries = 0;
  #missingPages = 0;

  constructor(old: LogFile, draft: LogFile, entries: FrozenEntries) {
    this.#old = old;
    this.#draft = draft;
    this.#entries = entries;
  }

  /** Whether every page that was to be kept could be read. */
  get hasAllPages(): boolean {
    return this.#missingPages === 0;
  }

  keepPage(address: number): void {
    const bucket = Math.floor(address / BUCKET_BYTES);
    const offsets = this.#pages.get(bucket) ?? new Set();
    if (address !== 0) this.#pages.set(bucket, offsets.add(address % BUCKET_BYTES));
  }

  begin(notes: ReadonlyMap<string, Uint8Array>): void {
    for (const [name, note] of notes) writeNote(this.#draft.buffer, name, note);
    this.#draft.buffer.seal();
  }

  /** Copies what is live before `endAddress`. Yields the length of each frame that it has read. */
  *copy(endAddress: number): Generator<number> {
    const old = this.#old;
    const end = old.reader.positionOf(endAddress);
    const frames = FrameReader.forScan(old, old.header.salt, end);
    for (let position = old.firstFrame, next; position < end; position = next) {
      const frame = frames.readAt(position, end);
      next = frame ? position + frame.length : frames.findFrom(position, end);
      if (frame) this.#copyFrame(frames.records, old.frameAddress(position, frames.records));
      yield next - position;
    }
    for (const [bucket, offsets] of this.#pages) {
      for (const offset of offsets)
        if (bucket * BUCKET_BYTES + offset < endAddress) this.#missingPages++;
    }
  }

  /** Ends the base, which the tail then follows from `origin` on. */
  *close(origin: number, policyState: Uint8Array | undefined): Generator<void> {
    const { buffer } = this.#draft;
    const atlasAt = yield* this.#atlas.save(buffer);
    // The state would name entries that are missing.
    if (policyState !== undefined && this.#isWhole) {
      buffer.addSpare((sink) => writeBytes(sink, Kind.Policy, policyState));
    }
    this.#draft.endBase(origin, atlasAt, this.#atlas);
  }

  /** What the new log takes beside its entries, given what its checkpoint adds to the base. */
  overhead(checkpointBytes: number): { bytes: number; entries: number } {
    const { recordBytes, count } = this.#entries;
    const bytes = this.#draft.header.baseEnd + checkpointBytes - recordBytes;
    return { bytes: Math.max(0, bytes), entries: count };
  }

  /** The live slots whose records could not be read. */
  lostSlots(): number[] {
    const lost: number[] = [];
    if (this.#isWhole) return lost;
    for (const slot of this.#entries.unchanged()) if (!this.#isCopied(slot)) lost.push(slot);
    return lost;
  }

  end(): void {
    this.#entries.thaw();
  }

  get #isWhole(): boolean {
    return this.#copiedEntries === this.#entries.count;
  }

  #isCopied(slot: number): boolean {
    return (this.#copied.get(slot >>> 5) & (1 << slot)) !== 0;
  }

  #copyFrame(records: RecordReader, address: number): void {
    const { origin } = this.#old.header;
    const starts: number[] = [];
    let bytes = 0;
    while (records.next()) {
      if (records.kind === Kind.Page) return this.#copyPage(records, address);
      if (records.kind !== Kind.Put) continue;
      const live = this.#entries.addressOf(records.slot);
      // A slot stands once in a base, but a frame of the tail may have overwritten its own entries.
      if (address < origin ? live === 0 || live >= origin : live !== address) continue;
      starts.push(records.start);
      bytes += records.end - records.start;
    }
    if (starts.length === 0) return;
    // An address must lead to one frame, so what comes from one stays together.
    const { frameBytes, length } = this.#draft.buffer;
    if (
      frameBytes === 0 ||
      frameBytes + bytes > FRAME_TARGET_BYTES ||
      length >= BUFFER_FULL_BYTES
    ) {
      this.#startFrame(address);
    }
    for (let i = starts.length - 1; i >= 0; i--) {
      records.moveTo(starts[i]);
      if (this.#isCopied(records.slot)) starts[i] = -1;
      else
        this.#copied.set(
          records.slot >>> 5,
          this.#copied.get(records.slot >>> 5) | (1 << records.slot),
        );
    }
    for (const start of starts) if (start >= 0) this.#copyEntry(records.moveTo(start), address);
  }

  /** Folds in the entry's times and its place in the order, so that it stands on its own. */
  #copyEntry(record: RecordReader, address: number): void {
    const { slot } = record;
    const entries = this.#entries;
    const times = entries.isUnchanged(slot) ? entries.timesOf(slot) : record.times();
    writeRewrittenPut(this.#draft.buffer, record, {
      slot,
      times,
      order: entries.orderOf(slot) || address,
    });
    this.#copiedEntries++;
  }

  #copyPage({ bytes, start, end }: RecordReader, address: number): void {
    if (
      this.#pages.get(Math.floor(address / BUCKET_BYTES))?.delete(address % BUCKET_BYTES) !== true
    )
      return;
    this.#startFrame(address);
    writeCopy(this.#draft.buffer, bytes, start, end);
    this.#draft.buffer.seal();
  }

  #startFrame(address: number): void {
    const draft = this.#draft;
    if (draft.buffer.length >= BUFFER_FULL_BYTES) draft.write();
    draft.buffer.hold();
    this.#atlas.add(address, draft.size());
    writeNumbers(draft.buffer, Kind.Origin, [address]);
  }
}
