// A checkpoint is the state of a cache as of one address in its log: the pages of its columns, each
// in a frame, and then a root that says where they lie. Only pages that have changed since the last
// checkpoint are written, a few at a time, between the frames of the writes that go on.
//
// Opening resumes from the last root, and replays only what follows the root's address.

import { messagePack } from '../../codec/message-pack.ts';
import type { Column } from '../../slots/column.ts';
import { columnsOf, freezeImage, type Image } from '../../slots/image.ts';
import { PAGE_BYTES, type PageSink } from '../../slots/page-directory.ts';
import { NO_POSITION } from '../format/distance.ts';
import { isBlank, writePage } from '../format/page.ts';
import { CHECKPOINT_SIGNATURE, Kind } from '../format/record.ts';
import { writeBytes } from '../format/record-writer.ts';
import type { LogFile } from '../log-file.ts';

/** The log's own part of a root. */
export interface LogState {
  readonly notes: ReadonlyMap<string, Uint8Array>;
  /** About how many bytes of the log the pages of a whole checkpoint take, at this many entries. */
  readonly overhead: { bytes: number; entries: number };
  readonly hasGarbage: boolean;
}

/** A checkpoint that is being written. */
export class Checkpoint {
  /** The state is that after the records before this address. */
  readonly address: number;
  /** The length of all its frames. */
  bytes = NO_POSITION;
  isComplete = false;
  /** The address of its root, once it is complete. */
  rootAddress = NO_POSITION;

  readonly #file: () => LogFile;
  readonly #columns: Column[];
  readonly #writing: Generator<void>;
  /** The start and the end of each run of this checkpoint's frames, which an open can step over. */
  readonly #runs: number[] = [];
  /** The bytes of the pages that these columns had not saved before. */
  #addedBytes = NO_POSITION;

  constructor(file: () => LogFile, image: Image, log: LogState, sink: Omit<PageSink, 'write'>) {
    this.#file = file;
    this.#columns = columnsOf(image);
    file().buffer.seal();
    this.address = file().endAddress;
    const write = (page: Int32Array, isFirst: boolean): number => this.#writePage(page, isFirst);
    try {
      const state = freezeImage(image, { ...sink, write });
      this.#writing = this.#write(state, { ...log, notes: new Map(log.notes) });
    } catch (error) {
      this.end();
      throw error;
    }
  }

  /** Appends one more page, or the root. Returns false if there was nothing left. */
  step(): boolean {
    return this.#writing.next().done !== true;
  }

  /**
   * An estimate of the overhead, grown by the new pages. Columns that a replay or a `clear` has
   * made anew replace pages that it has counted already, so it stops at what the columns could take.
   */
  addTo(overheadBytes: number): number {
    const most = this.#columns.reduce((sum, { pages }) => sum + pages * PAGE_BYTES, 0);
    return Math.max(overheadBytes, Math.min(overheadBytes + this.#addedBytes, most));
  }

  /** Lets the columns go. Those pages that were not written stay due for the next checkpoint. */
  end(): void {
    for (const column of this.#columns) column.thaw();
  }

  *#write(writing: Generator<void, object>, log: LogState): Generator<void> {
    const state = yield* writing;
    const root = messagePack.encode({
      address: this.address,
      runs: this.#runs,
      notes: Object.fromEntries(Array.from(log.notes, ([name, note]) => [name, Buffer.from(note)])),
      overhead: { ...log.overhead, bytes: this.addTo(log.overhead.bytes) },
      hasGarbage: Number(log.hasGarbage),
      state,
    });
    const { buffer } = this.#file();
    const position = buffer.addSpare((sink) =>
      writeBytes(sink, Kind.Checkpoint, CHECKPOINT_SIGNATURE, root),
    );
    this.bytes += buffer.end - position;
    this.rootAddress = this.#file().addressOf(position);
    this.isComplete = true;
  }

  #writePage(page: Int32Array, isFirst: boolean): number {
    if (isBlank(page)) return 0;
    const file = this.#file();
    const address = file.addressOf(file.buffer.addSpare((sink) => writePage(sink, page)));
    const runs = this.#runs;
    if (runs.at(-1) === address) runs[runs.length - 1] = file.endAddress;
    else runs.push(address, file.endAddress);
    this.bytes += file.endAddress - address;
    if (isFirst) this.#addedBytes += file.endAddress - address;
    return address;
  }
}
