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
import { FrameReader, type FrameJudge } from '../reading/frame-reader.ts';
import { PutList } from '../reading/put-list.ts';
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
export class Base implements FrameJudge {
  readonly #old: LogFile;
  readonly #draft: LogFile;
  readonly #entries: FrozenEntries;
  readonly #atlas = new Atlas();
  readonly #pages = new Map<number, Set<number>>();
  /** A bit for each slot whose entry has been copied. */
  readonly #copied = new IntColumn();
  /** The `Put` records of the frame in hand, and the starts of the live ones, last first. */
  readonly #puts = new PutList();
  readonly #live: number[] = [];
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

  /** Copies what is live before `endAddress`. Yields how much it has read, a page or so at a time. */
  *copy(endAddress: number): Generator<number> {
    const old = this.#old;
    const end = old.reader.positionOf(endAddress);
    const frames = FrameReader.forScan(old, old.header.salt, end);
    for (let position = old.firstFrame; position < end;) {
      const start = position;
      // Where each write has a frame of its own, a yield for each would cost as much as the copy.
      while (position < Math.min(end, start + FRAME_TARGET_BYTES))
        position = this.#copyAt(frames, position, end);
      yield position - start;
    }
    for (const [bucket, offsets] of this.#pages) {
      for (const offset of offsets)
        if (bucket * BUCKET_BYTES + offset < endAddress) this.#missingPages++;
    }
  }

  /** About half of a log is dead, and most of that in whole frames. */
  isUseless(records: RecordReader, position: number): boolean {
    const address = this.#old.frameAddress(position, records);
    if (records.nextKind === Kind.Page)
      return this.#pagesAround(address)?.has(address % BUCKET_BYTES) !== true;
    const puts = this.#puts;
    puts.length = 0;
    records.listRemainingPuts(puts);
    for (let word = 0; word < puts.length; word += 2)
      if (this.#isHome(puts.slotAt(word), address)) return false;
    return true;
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

  /** Returns the position of the next frame. */
  #copyAt(frames: FrameReader, position: number, end: number): number {
    const skipped = frames.uselessBytesAt(position, end, this);
    if (skipped > 0) return position + skipped;
    const frame = frames.readAt(position, end);
    if (frame === undefined) return frames.findFrom(position, end);
    this.#copyFrame(frames.records, this.#old.frameAddress(position, frames.records));
    return position + frame.length;
  }

  /** Whether the frame at `address` is where the entry in `slot` lay. A slot stands once in a base. */
  #isHome(slot: number, address: number): boolean {
    const { origin } = this.#old.header;
    const current = this.#entries.addressOf(slot);
    return address < origin ? current !== 0 && current < origin : current === address;
  }

  #pagesAround(address: number): Set<number> | undefined {
    return this.#pages.get(Math.floor(address / BUCKET_BYTES));
  }

  #copyFrame(records: RecordReader, address: number): void {
    if (records.nextKind === Kind.Page) return this.#copyPage(records.moveTo(records.end), address);
    const puts = this.#puts;
    const live = this.#live;
    let count = 0;
    let bytes = 0;
    puts.length = 0;
    const frameEnd = records.listRemainingPuts(puts);
    // Backwards, since a frame of the tail may have overwritten its own entries.
    for (
      let word = puts.length - 2, end = frameEnd;
      word >= 0;
      end = puts.startAt(word), word -= 2
    ) {
      const slot = puts.slotAt(word);
      if (!this.#isHome(slot, address) || this.#isCopied(slot)) continue;
      this.#copied.set(slot >>> 5, this.#copied.get(slot >>> 5) | (1 << slot));
      live[count++] = puts.startAt(word);
      bytes += end - puts.startAt(word);
    }
    if (count === 0) return;
    // An address must lead to one frame, so what comes from one stays together.
    const { frameBytes, length } = this.#draft.buffer;
    const isFull = frameBytes + bytes > FRAME_TARGET_BYTES || length >= BUFFER_FULL_BYTES;
    if (frameBytes === 0 || isFull) this.#startFrame(address);
    while (count > 0) this.#copyEntry(records.moveTo(live[--count]), address);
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
    if (this.#pagesAround(address)?.delete(address % BUCKET_BYTES) !== true) return;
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
