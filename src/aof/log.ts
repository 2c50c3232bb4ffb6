// The log: one run of addresses, kept in a row of files, and a buffer that continues the last.
//
//   cache.aof          cache.aof.4194400    cache.aof.8388912
//   [ frames | Seal ]  [ frames | Seal ]    [ frames ... ] [ buffer ]
//   ^ start                                 ^ active                ^ end
//
// It grows at the end, by `roll`, and shrinks at the start, by `dropOldest`, so it is always a suffix
// of all that was ever appended. It knows nothing of the cache, nor when any of this should be done.

import { CacheError, ioError } from '../contract/errors.ts';
import { succeeds } from '../runtime/calls.ts';
import { type Attachment, findAttachments } from './blobs/attachments.ts';
import type { BlobReader } from './blobs/blocks.ts';
import type { Directory } from './directory.ts';
import { distance, NO_POSITION } from './format/distance.ts';
import type { BlobRef } from './format/form.ts';
import { FRAME_HEADER_BYTES, type FrameHeader, HARMLESS, syncedBy } from './format/frame.ts';
import { encodeHeader, FORMAT_VERSION, type FoundHeader, newHeader } from './format/header.ts';
import { writeBytes } from './format/record-writer.ts';
import { Kind } from './format/record.ts';
import { Health, SyncFailure } from './health.ts';
import type { File } from './platform/system.ts';
import { readAroundBadSectors } from './reading/bad-sectors.ts';
import { type ByteSource, FrameReader } from './reading/frame-reader.ts';
import { LogReader } from './reading/log-reader.ts';
import { createSegment, Segment, writeFully } from './segment.ts';
import { attestation, FrameBuffer } from './writing/frame-buffer.ts';
import { Padding } from './writing/padding.ts';

/** The addresses from `start` up to `end`. */
export interface Range {
  readonly start: number;
  readonly end: number;
}

/** The files of one log, as one opener has them. Whatever changes them needs the write lock. */
export class Log implements ByteSource {
  declare readonly directory: Directory;
  /** That of the segment which was the oldest at opening. */
  declare readonly header: FoundHeader;
  readonly health = new Health();
  declare readonly buffer: FrameBuffer;
  declare readonly reader: LogReader;
  /** Oldest first. There is always one. */
  declare readonly segments: Segment[];
  /** The name of the oldest, which is not `cache.aof` in a new log, nor after some crashes. */
  declare firstPath: string;
  /** How many backups are reading it. Until they end, none of its files is closed. */
  pins = 0;
  /** Where the last frame ends that this opener has written or must answer for. */
  ownEnd = NO_POSITION;

  /** Whether this opener has appended to it. */
  hasOwnWrites = false;

  /** Segments that have been deleted, and can be read until `closeDropped`. */
  private readonly dropped: Segment[] = [];
  /** Absent in a shared log, where others would take filler for a torn tail. */
  declare private readonly padding: Padding | undefined;
  /** Where the last frame with records ends, of those that are written. */
  private writtenEnd = NO_POSITION;
  /** How far the frames in the files say that they are synced. */
  private attested = NO_POSITION;
  /** Where the active file may end at most, if only this opener has written to it. */
  private reach = NO_POSITION;
  /** Whether names that a crash has left may not be as the disk has them. */
  private hasUnsyncedNames = true;

  private attachments: Map<number, Attachment> | undefined = undefined;

  /** The log of `segments`, whose last ends at `end`. Up to `cacheBytes` of its frames stay in memory. */
  constructor(
    directory: Directory,
    { header, segments, firstPath }: Pick<Log, 'header' | 'segments' | 'firstPath'>,
    end: number,
    cacheBytes: number,
  ) {
    this.directory = directory;
    this.header = header;
    this.segments = segments;
    this.firstPath = firstPath;
    this.buffer = new FrameBuffer(header.salt, end);
    this.buffer.synced = this.start;
    this.reader = new LogReader(this, cacheBytes);
    this.padding = directory.isShared ? undefined : new Padding();
    this.reach = end;
    directory.noteChange();
  }

  /** Starts a log under a temporary name. It replaces the directory's own with `publish`. */
  static create(directory: Directory, header: FoundHeader, cacheBytes: number): Log {
    const firstPath = directory.temporaryPath;
    const segments = [createSegment(directory, firstPath, header)];
    return new Log(directory, { header, segments, firstPath }, header.origin, cacheBytes);
  }

  /** Makes an empty log the directory's own. It appears whole or not at all, so a crash never leaves a torn header. */
  static createEmpty(directory: Directory, codec: string, cacheBytes: number): Log {
    directory.assertLocked();
    const log = Log.create(directory, newHeader(codec), cacheBytes);
    try {
      log.publish();
      return log;
    } catch (error) {
      log.discard();
      throw error;
    }
  }

  /** The address of the oldest frame. */
  get start(): number {
    return this.segments[0].start;
  }

  /** The address of the next byte. */
  get end(): number {
    return this.buffer.end;
  }

  /** Where the last record ends. Only frames that vouch for a sync follow it. */
  get recordsEnd(): number {
    return this.buffer.length > 0 ? this.buffer.end : this.writtenEnd;
  }

  get active(): Segment {
    return this.segments[this.segments.length - 1];
  }

  /** The length of its files, buffered bytes included. */
  get size(): number {
    const sealed = this.segments.length - 1;
    return this.end - this.start + (sealed + 1) * this.header.bytes + sealed * FRAME_HEADER_BYTES;
  }

  /** Whether it is of an earlier format: one file, in which an address is a position. */
  get isLegacy(): boolean {
    return this.header.version < FORMAT_VERSION;
  }

  /** Whether `cache.aof` is missing, so that it starts with a later segment. */
  get isHeadless(): boolean {
    return this.firstPath === this.directory.segmentPath(this.start);
  }

  /** Whether any record has yet to be synced. */
  get needsSync(): boolean {
    return this.recordsEnd > this.buffer.synced;
  }

  /** Whether the files say that all is synced that is known to be. */
  get isAttested(): boolean {
    return Math.min(this.writtenEnd, this.buffer.synced) <= this.attested;
  }

  /** The segment that holds `address`, if any does. */
  segmentAt(address: number): Segment | undefined {
    const segments = address < this.start ? this.dropped : this.segments;
    let [low, high] = [-1, segments.length];
    while (low + 1 < high) {
      const middle = (low + high) >> 1;
      if (segments[middle].start <= address) low = middle;
      else high = middle;
    }
    return low < 0 ? undefined : segments[low];
  }

  /** The addresses that each file holds. They leave gaps where one is missing or cut short. */
  extents(): Range[] {
    return this.segments.map(({ start, end, storedEnd }) => ({
      start,
      end: Math.min(end, storedEnd, this.end),
    }));
  }

  /** Reads as if the buffer had been written. With `isTolerant`, a bad sector gives zeros. */
  read(
    into: Uint8Array,
    offset: number,
    length: number,
    address: number,
    isTolerant = false,
  ): number {
    const { start, bytes } = this.buffer;
    if (address >= start) {
      const at = distance(start, address);
      return at < this.buffer.length
        ? bytes.copy(into, offset, at, Math.min(at + length, this.buffer.length))
        : 0;
    }
    const segment = this.segmentAt(address);
    if (segment === undefined) return 0;
    const source = isTolerant ? readAroundBadSectors(segment.file) : segment.file;
    const count = Math.max(0, Math.min(length, Math.min(segment.end, start) - address));
    return source.read(into, offset, count, segment.positionOf(address));
  }

  /** A reader for one pass over `bytes` of the log. */
  scanner(bytes: number): FrameReader {
    const read: ByteSource['read'] = (...range) => this.read(...range, true);
    return FrameReader.forScan({ read }, this.header.salt, bytes);
  }

  /** A reader of a blob that one of its records names. The caller must close it. */
  openBlob(blob: BlobRef): BlobReader {
    const { blobs } = this.directory;
    const [first] = this.segments;
    if (first.attachedAt === Infinity) return blobs.open(blob);
    this.attachments ??= new Map(findAttachments(first).map((each) => [each.id, each]));
    const start = this.attachments.get(blob.id)?.start ?? Infinity;
    // It may have been moved out since.
    return blobs.open(
      blob,
      start < first.file.size() ? { path: this.firstPath, start } : undefined,
    );
  }

  /** Whether a writer has gone on since this view of it was opened. */
  isOutdated(): boolean {
    const { active, end, directory } = this;
    return (
      !this.segments[0].file.isAt(this.firstPath) ||
      directory.segmentAddresses().some((each) => each > active.start) ||
      new FrameReader(active, this.header.salt, 0).readAt(end, active.fileEnd()) !== undefined
    );
  }

  /** Goes on from where a survey has found the last whole transaction to end. */
  resume(found: {
    end: number;
    synced: number;
    isAttested: boolean;
    isSealed: boolean;
    spareBytes: number;
  }): void {
    const { buffer, segments } = this;
    while (segments.length > 1 && this.active.start > found.end)
      void this.directory.close((segments.pop() as Segment).file);
    const { active } = this;
    active.end = found.isSealed && active.start < found.end ? found.end : Infinity;
    active.storedEnd = Infinity;
    buffer.start = this.ownEnd = found.end;
    buffer.synced = this.attested = Math.min(found.synced, found.end);
    buffer.spareBytes = found.spareBytes;
    this.writtenEnd = found.isAttested ? buffer.synced : found.end;
    this.health.doubt(buffer.synced);
  }

  /** Steps over a frame that another opener has appended. The buffer must be empty. */
  skip(frame: FrameHeader, hasRecords: boolean): void {
    const { buffer } = this;
    const synced = syncedBy(frame, buffer.start);
    buffer.start += frame.length;
    buffer.spareBytes = (frame.flags & HARMLESS) === 0 ? 0 : buffer.spareBytes + frame.length;
    buffer.synced = Math.max(buffer.synced, synced);
    this.attested = Math.max(this.attested, synced);
    if (hasRecords) this.writtenEnd = buffer.start;
  }

  /** Goes on in `file`, which another opener has started after the last `Seal`. */
  continueIn(file: File): void {
    this.segments.push(new Segment(file, this.end, this.header.bytes, false));
    this.directory.noteChange();
    // A sync of it may have failed before this opener had it open, and no later one would say so.
    this.health.doubt(this.end);
  }

  /** Hands the buffer to the operating system, and with `syncs` to the disk. An exclusive log keeps it if that fails. */
  write(syncs = false): void {
    const { buffer } = this;
    const hasRecords = buffer.length > 0;
    try {
      buffer.seal();
      if (hasRecords) {
        this.directory.assertLocked(this);
        this.reach = Math.max(this.reach, buffer.end);
        this.hasOwnWrites = true;
        this.active.write(buffer.bytes, buffer.length, buffer.start, true);
      }
      if (syncs) this.syncTo(buffer.end);
    } catch (error) {
      // Other openers will use these addresses.
      if (this.directory.isShared) buffer.drop();
      throw this.fail(error);
    }
    buffer.advance();
    if (hasRecords) this.writtenEnd = this.ownEnd = buffer.start;
  }

  /** Takes back the records since the buffer was marked, from the file too if they got that far. */
  undo(): void {
    this.buffer.rollBack();
    // In a shared log others may have applied what is whole, and the next to lock it cuts the rest.
    if (this.directory.isShared) return this.buffer.drop();
    try {
      if (this.health.state === 'stalled' || this.health.state === 'unsynced') this.cutTail();
    } catch (error) {
      // The failure that led here is being thrown. The next repair tries again.
      this.fail(error);
    }
  }

  /** Syncs what has been written, off the main thread. Only one may be under way. */
  async syncAsync(): Promise<void> {
    const { buffer, health } = this;
    const { failure } = health;
    // Frames that only vouch for a sync are not worth another.
    const isWanted = this.needsSync || health.hasSyncFailed;
    const covered = Math.min(isWanted ? buffer.start : buffer.synced, health.doubtfulFrom);
    try {
      const files = isWanted ? this.filesToSync(covered) : [];
      const results = await Promise.allSettled(files.map(async (file) => file.syncAsync()));
      for (const result of results) if (result.status === 'rejected') throw result.reason;
      // By now another opener may have started a segment, which this one has only read.
      const written = this.segments.findLast(({ isWritable }) => isWritable);
      if (written !== undefined) await this.directory.syncAsync(written.file);
      this.assertIntact();
    } catch (error) {
      throw this.fail(new SyncFailure(error));
    }
    // What a blocking sync has found out meanwhile may be true of these bytes too.
    if (health.failure !== failure && health.hasSyncFailed)
      throw ioError('sync the log', health.failure);
    buffer.synced = Math.max(buffer.synced, covered);
    health.synced();
  }

  /**
   * Writes down how far the log is synced, unless it says so already. Without that, damage to the
   * last synced records would pass for a torn tail and bring older values back.
   */
  attest(): void {
    const { buffer, header } = this;
    if (!this.health.takesWrites || this.isAttested) return;
    this.write();
    const { writtenEnd, ownEnd } = this;
    buffer.addSpare();
    this.write();
    this.writtenEnd = writtenEnd;
    this.ownEnd = ownEnd;
    this.attested = buffer.synced;
    for (const segment of this.segments) {
      if (!segment.isWritable || segment.end >= buffer.synced) continue;
      // Likewise after its seal, or the loss of all later files would pass for a torn tail.
      const frame = attestation(header.salt, segment.end, 0);
      if (!succeeds(() => segment.write(frame, frame.length, segment.end))) continue;
      segment.isWritable = false;
      segment.file.stopWriting();
    }
  }

  /** Seals the active segment and starts the next. If this throws, the active one goes on. */
  roll(): void {
    const { buffer, directory } = this;
    this.write();
    directory.assertLocked(this);
    buffer.mark();
    buffer.addSpare((sink) => writeBytes(sink, Kind.Seal));
    let next: Segment | undefined;
    try {
      next = this.createNext(this.end);
      this.write();
    } catch (error) {
      this.undo();
      if (next !== undefined) directory.discard(directory.segmentPath(next.start), next.file);
      throw ioError(`start a segment of ${directory.logPath}`, error);
    }
    const sealed = this.active;
    this.segments.push(next);
    sealed.end = this.reach = next.start;
    this.padding?.remove(sealed.file, sealed.positionOf(sealed.end));
  }

  /** Deletes the oldest segment, by giving its name to the next. What was live in it must be synced elsewhere. */
  dropOldest(): void {
    const [, next] = this.segments;
    const path = this.directory.segmentPath(next.start);
    this.directory.assertLocked(this);
    this.assertIntact();
    if (!next.file.isAt(path))
      throw this.condemn(`${path} was deleted or replaced while the cache was open.`);
    try {
      this.directory.promote(path, next.file);
    } catch (error) {
      throw ioError(`delete the oldest segment of ${this.directory.logPath}`, error);
    }
    this.forgetBefore(next.start);
  }

  /** Notes that the segments before `address` have been deleted. */
  forgetBefore(address: number): void {
    while (this.segments.length > 1 && this.segments[1].start <= address)
      this.dropped.push(this.segments.shift() as Segment);
    this.firstPath = this.directory.logPath;
  }

  /** Whether deleted segments are still open, and so still take space. */
  get hasDropped(): boolean {
    return this.dropped.length > 0;
  }

  /** Closes the deleted segments, or with `isAll` every one. With `isUrgent` it blocks for that. */
  closeDropped(isUrgent: boolean, isAll = false): void {
    for (const { file } of [...this.dropped.splice(0), ...(isAll ? this.segments : [])])
      void this.directory.close(file, isUrgent);
    if (isAll) this.reader.forgetFrames();
  }

  /** Does what the state of its health calls for, short of a sync, and writes the buffer. */
  repair(): void {
    const { directory, health } = this;
    try {
      directory.assertLocked(this);
      if (this.firstPath !== directory.logPath) this.promoteFirst();
      this.assertIntact();
      // Another opener may have seen more of it synced meanwhile.
      const doubtful = Math.max(health.doubtfulFrom, this.buffer.synced);
      for (const segment of this.segments)
        if (segment.end > doubtful || segment === this.active) this.writeAgain(segment, doubtful);
      this.cutTail();
      if (health.doubtfulFrom !== Infinity) this.removeLeftovers();
      // Removals may be waiting in the buffer, and go into the new segment.
      if (this.active.end !== Infinity) this.segments.push(this.createNext(this.buffer.start));
    } catch (error) {
      throw this.fail(error);
    }
    this.write();
    health.repaired();
  }

  /** Syncs a new log, and puts it in the place of the directory's own. It then needs a `repair`. */
  publish(): void {
    const { buffer, directory } = this;
    this.write();
    for (const { file } of this.segments) file.sync();
    buffer.synced = buffer.end;
    if (this.segments.length > 1) directory.sync(this.active.file);
    this.attest();
    directory.assertLocked();
    this.promoteFirst();
    this.health.doubt(buffer.synced);
  }

  /** Deletes a new log that will not be published. */
  discard(): void {
    for (const segment of this.segments) this.directory.discard(this.pathOf(segment), segment.file);
  }

  /** Leaves the active file no longer than the log, as it should be once nobody appends to it. */
  trim(): void {
    this.padding?.remove(this.active.file, this.active.positionOf(this.buffer.start));
  }

  /** Notes that the log is failing, and returns the error to throw. */
  fail(cause: unknown): CacheError {
    const failure = ioError(`write ${this.directory.logPath}`, cause);
    this.health.failed(failure, this.buffer.synced);
    return failure;
  }

  pathOf(segment: Segment): string {
    return segment === this.segments[0]
      ? this.firstPath
      : this.directory.segmentPath(segment.start);
  }

  /** Whether nobody else can have written to it. Throws if it is no longer the directory's log. */
  isUntouched(): boolean {
    if (!this.segments[0].file.isAt(this.firstPath)) throw this.directory.replaced();
    const end = this.active.fileEnd();
    const reach = Math.max(
      this.reach,
      this.active.start + (this.padding?.end ?? 0) - this.header.bytes,
    );
    const isLast =
      this.active.end === Infinity || !this.directory.segmentAddresses().includes(this.active.end);
    return end >= this.buffer.start && end <= reach && isLast;
  }

  /** Fails if somebody has taken the log away, or copied another over it. Others follow a shared one. */
  assertNotReplaced(): void {
    const [first] = this.segments;
    if (this.directory.isShared) return;
    if (!first.file.isAt(this.firstPath) || first.contents(this.header.salt) === 'foreign')
      throw this.directory.replaced();
  }

  /** Fails unless the next open would find what is synced to `segments`: by default, the first and the last. */
  assertIntact(segments: readonly Segment[] = [this.segments[0], this.active]): void {
    if (this.directory.isShared) return;
    for (const segment of new Set(segments)) {
      const path = this.pathOf(segment);
      const contents = segment.file.isAt(path) ? segment.contents(this.header.salt) : 'foreign';
      if (contents === 'own') continue;
      this.assertNotReplaced();
      const what = contents === 'foreign' ? 'deleted or replaced' : 'emptied';
      throw this.condemn(`${path} was ${what} while the cache was open.`);
    }
  }

  private condemn(message: string): CacheError {
    this.health.condemn();
    return new CacheError('ERR_CACHE_IO', message);
  }

  private filesToSync(end: number): File[] {
    const { active, buffer } = this;
    this.padding?.beforeSync(active.file, active.positionOf(end));
    const unsynced = this.segments.filter(
      ({ isWritable, end }) => isWritable && end > buffer.synced,
    );
    return unsynced.map(({ file }) => file);
  }

  private syncTo(end: number): void {
    try {
      this.assertIntact();
      for (const file of this.filesToSync(end)) file.sync();
      this.directory.sync(this.active.file);
    } catch (error) {
      throw new SyncFailure(error);
    }
    this.buffer.synced = Math.max(this.buffer.synced, Math.min(end, this.health.doubtfulFrom));
    this.health.synced();
  }

  private createNext(start: number): Segment {
    const { directory } = this;
    const header = newHeader(this.header.codec, start, true, this.header.salt);
    return createSegment(directory, directory.segmentPath(start), header);
  }

  private promoteFirst(): void {
    const { directory, firstPath } = this;
    const [{ file }] = this.segments;
    if (!file.isAt(firstPath))
      throw new CacheError('ERR_CACHE_IO', `${firstPath} was deleted or replaced. Try again.`);
    directory.promote(firstPath, file);
    this.firstPath = directory.logPath;
    this.hasUnsyncedNames = true;
  }

  /** After a failed sync the kernel marks the pages clean, and no further sync would write them. */
  private writeAgain(segment: Segment, doubtful: number): void {
    const { directory, header, health } = this;
    const from = Math.max(doubtful, segment.start);
    const end = Math.min(segment.end, this.buffer.start);
    // New descriptors, since the old ones may yet be told of a failure that is past.
    if (!segment.isWritable || (health.hasSyncFailed && from !== Infinity)) {
      const file = directory.open(this.pathOf(segment), 'update');
      if (file === undefined)
        throw this.condemn(`${this.pathOf(segment)} was deleted while the cache was open.`);
      void directory.close(segment.file);
      segment.file = file;
      segment.isWritable = true;
    }
    if (health.hasSyncFailed && from < end && !this.scanner(end - from).areIntact(from, end))
      throw this.condemn(`${this.pathOf(segment)} has lost writes that were not synced.`);
    if (from === segment.start && segment !== this.segments[0]) {
      const bytes = encodeHeader(newHeader(header.codec, from, true, header.salt));
      writeFully(segment.file, bytes, bytes.length, 0);
    }
    // The header of the first may be new as well.
    segment.copyFrom(segment, from === segment.start ? from - segment.headerBytes : from, end);
  }

  /** Removes whatever a failed write or a crash has left after the last whole write. */
  private cutTail(): void {
    const { active, buffer } = this;
    if (!active.isWritable || active.fileEnd() <= buffer.start) return;
    this.directory.assertLocked(this);
    // A header that has been written over an old log must be on disk before that is cut.
    if (buffer.start === this.start) this.syncOrFail(() => active.file.sync());
    active.file.truncate(active.positionOf(buffer.start));
    // Without this sync a power cut could bring the old frames back among the new ones.
    this.syncOrFail(() => active.file.sync());
  }

  /** Segments beyond a tear must be gone for good before their addresses are used again. */
  private removeLeftovers(): void {
    const { directory, active } = this;
    const addresses = this.segments.slice(1).map(({ start }) => start);
    const hasStrays = directory.segmentAddresses().some((each) => !addresses.includes(each));
    if (hasStrays) this.hasUnsyncedNames = true;
    // Until the log's own name is on disk, they may be what a power cut leaves of the cache.
    if (this.hasUnsyncedNames) this.syncOrFail(() => directory.sync(active.file));
    if (hasStrays)
      this.syncOrFail(() => this.segments[0].isWritable && this.segments[0].file.sync());
    directory.removeLeftovers(addresses);
    if (hasStrays) this.syncOrFail(() => directory.sync(active.file));
    this.hasUnsyncedNames = false;
  }

  private syncOrFail(sync: () => unknown): void {
    try {
      sync();
    } catch (error) {
      throw new SyncFailure(error);
    }
  }
}
