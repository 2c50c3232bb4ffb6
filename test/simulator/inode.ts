// The contents of one simulated file. A sector is written whole or not at all, and nothing else is
// atomic: until a sync, each sector and the size reach the disk independently.

import { Journaled } from './journaled.ts';

const SECTOR_BYTES = 512;
const SECTORS_PER_PAGE = 8;
const ZEROS = Buffer.alloc(SECTOR_BYTES);

const sectorOf = (position) => Math.floor(position / SECTOR_BYTES);

/** Sectors are never changed in place, so a copy shares them and a crash image costs little. */
class Contents {
  constructor(sectors = [], size = 0) {
    this.sectors = sectors;
    this.size = size;
  }

  apply({ index, sector, size }) {
    if (index === undefined) this.size = size;
    else this.sectors[index] = sector;
  }

  copy() {
    return new Contents(this.sectors.slice(), this.size);
  }
}

export class Inode extends Journaled {
  failedSyncs = 0;

  constructor(contents = new Contents()) {
    super(contents);
  }

  get size() {
    return this.live.size;
  }

  read(into, offset, length, position) {
    const end = Math.min(position + length, this.size);
    for (let at = position; at < end;) {
      const sector = this.live.sectors[sectorOf(at)] ?? ZEROS;
      const skipped = at % SECTOR_BYTES;
      const count = Math.min(SECTOR_BYTES - skipped, end - at);
      const part = count === SECTOR_BYTES ? sector : sector.subarray(skipped, skipped + count);
      into.set(part, offset + at - position);
      at += count;
    }
    return Math.max(0, end - position);
  }

  write(bytes, position) {
    const end = position + bytes.length;
    for (let at = position; at < end;) {
      const index = sectorOf(at);
      const next = Math.min((index + 1) * SECTOR_BYTES, end);
      const sector = Buffer.from(this.live.sectors[index] ?? ZEROS);
      sector.set(bytes.subarray(at - position, next - position), at % SECTOR_BYTES);
      this.change({ index, sector });
      if (next > this.size) this.change({ size: next });
      at = next;
    }
  }

  truncate(size) {
    const { sectors, size: oldSize } = this.live;
    this.change({ size, truncates: true });
    for (let index = sectorOf(size); index * SECTOR_BYTES < oldSize; index++) {
      const kept = Math.max(0, size - index * SECTOR_BYTES);
      const sector = Buffer.from(sectors[index] ?? ZEROS).fill(0, kept);
      this.change({ index, sector, truncates: true });
    }
  }

  /** As Linux does when a sync fails: pages count as clean, stay readable, and are never written. */
  dropUnsyncedPages(random) {
    this.failedSyncs++;
    const lossChance = random.pick([0, 0.5, 1]);
    const isLost = perUnit(SECTORS_PER_PAGE, () => random.chance(lossChance));
    this.unsynced = this.unsynced.filter(
      ({ index, truncates }) => index === undefined || truncates || !isLost(index),
    );
  }

  afterKill() {
    return this.copyTo(new Inode());
  }

  afterPowerCut(random) {
    const count = this.unsynced.length;
    const anyMoment = () => random.between(0, count);
    const allOrNothing = () => random.pick([0, count, count, count]);
    const moment = anyMoment();
    // How many of the changes each sector had seen when it last reached the disk.
    const seenBy = random.pick([
      () => 0,
      () => count,
      () => moment,
      perUnit(1, anyMoment),
      perUnit(1, allOrNothing),
      perUnit(SECTORS_PER_PAGE, anyMoment),
      perUnit(SECTORS_PER_PAGE, allOrNothing),
    ]);
    const seenBySize = random.pick([0, moment, moment, count, count]);
    const losesTruncations = random.chance(0.4);
    const contents = this.stateWith(({ index, truncates }, i) => {
      if (truncates && losesTruncations) return false;
      return i < (index === undefined ? seenBySize : seenBy(index));
    });
    // Sectors beyond the size are not part of the file, and must not show when it grows.
    const last = sectorOf(contents.size);
    const tail = Buffer.from(contents.sectors[last] ?? ZEROS);
    contents.sectors.length = last;
    contents.sectors.push(tail.fill(0, contents.size % SECTOR_BYTES));
    return new Inode(contents);
  }
}

/** A function of a sector's index that asks `choose` once for each run of `sectors`. */
function perUnit(sectors, choose) {
  const chosen = [];
  return (index) => (chosen[Math.floor(index / sectors)] ??= choose());
}
