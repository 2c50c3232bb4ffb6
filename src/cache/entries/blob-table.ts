import type { BlobRef } from '../../aof/format/form.ts';
import { METADATA_PREFIX } from '../../aof/format/record.ts';
import { FloatColumn } from '../../slots/column.ts';
import type { Image, SavedFields } from '../../slots/image.ts';

/** What the names of the metadata records start with that announce a blob which is being written. */
export const RESERVATION_PREFIX = `${METADATA_PREFIX}blob `;

/** A blob that no entry has any more. It may be deleted once the log is synced up to `address`. */
export interface DeadBlob extends BlobRef {
  readonly address: number;
}

/** The blob of each entry that has one, and the blobs that are on their way in or out. */
export class BlobTable {
  /** How many entries have one, and the length of those files. */
  count = 0;
  bytes = 0;
  /** Oldest first. */
  dead: DeadBlob[] = [];
  deadBytes = 0;
  /** Whether the directory may hold files that nothing here accounts for, or lack some that entries have. */
  isUnlisted = false;
  /** Those that this opener is writing, or has yet to store an entry for. */
  readonly pending = new Set<number>();
  /** Those that a read has found missing or damaged, with any error that has yet to be reported. Their entries are to be removed. */
  readonly lost = new Map<number, unknown>();
  /** Two numbers a slot: the id, which is never zero, and the length of the file. */
  private cells = new FloatColumn();

  image(): Image {
    return { cells: this.cells, count: this.count, bytes: this.bytes };
  }

  resume(saved: SavedFields): void {
    this.cells = saved.floats('cells');
    this.count = saved.integer('count');
    this.bytes = saved.integer('bytes');
  }

  /** The length of the file of the entry in `slot`, or 0. */
  bytesAt(slot: number): number {
    return this.count === 0 ? 0 : this.cells.get(2 * slot + 1);
  }

  /** Those of the entries. */
  live(): (BlobRef & { readonly slot: number })[] {
    const live = [];
    for (let slot = 0; live.length < this.count && 2 * slot < this.cells.length; slot++) {
      const id = this.cells.get(2 * slot);
      if (id !== 0) live.push({ slot, id, fileBytes: this.bytesAt(slot) });
    }
    return live;
  }

  /** Gives `slot` a blob or none, by a record that ends by `address`. The one that it had is dead. */
  set(slot: number, blob: BlobRef | undefined, address: number): void {
    const former = this.take(slot);
    if (former !== undefined && former.id !== blob?.id) this.bury(former, address);
    if (blob !== undefined) this.put(slot, blob);
  }

  move(from: number, to: number): void {
    const blob = this.take(from);
    if (blob !== undefined) this.put(to, blob);
  }

  bury({ id, fileBytes }: BlobRef, address: number): void {
    this.dead.push({ id, fileBytes, address });
    this.deadBytes += fileBytes;
  }

  /** Forgets which files are dead, and leaves it to the next listing to find out. */
  forgetDead(): void {
    this.dead = [];
    this.deadBytes = 0;
    this.isUnlisted = true;
  }

  clear(): void {
    if (this.count > 0) this.forgetDead();
    this.cells = new FloatColumn();
    this.count = this.bytes = 0;
  }

  trim(slots: number): void {
    this.cells.truncate(2 * slots);
  }

  private put(slot: number, { id, fileBytes }: BlobRef): void {
    this.cells.set(2 * slot, id);
    this.cells.set(2 * slot + 1, fileBytes);
    this.count++;
    this.bytes += fileBytes;
    this.pending.delete(id);
  }

  private take(slot: number): BlobRef | undefined {
    const fileBytes = this.bytesAt(slot);
    if (fileBytes === 0) return undefined;
    const id = this.cells.get(2 * slot);
    this.cells.set(2 * slot, 0);
    this.cells.set(2 * slot + 1, 0);
    this.count--;
    this.bytes -= fileBytes;
    return { id, fileBytes };
  }
}
