// One simulated directory with its files and those of a subdirectory, and what a crash leaves of them.

import { Inode } from './inode.ts';
import { Journaled } from './journaled.ts';

class Names extends Map {
  /** A rename is one change, which links one name and unlinks another. */
  apply({ link, unlink, inode }) {
    if (this.get(unlink) === inode) this.delete(unlink);
    if (link !== undefined) this.set(link, inode);
  }

  copy(convert = (inode) => inode) {
    return new Names([...this].map(([name, inode]) => [name, convert(inode)]));
  }
}

const parentOf = (name) => name.slice(0, Math.max(0, name.lastIndexOf('/')));

export class Disk extends Journaled {
  /** What the files may hold together. A scenario lowers it to fill the disk. */
  capacity = Infinity;
  hasBeenFull = false;

  constructor(names = new Names()) {
    super(names);
  }

  get usedBytes() {
    return [...new Set(this.live.values())].reduce((sum, { size }) => sum + size, 0);
  }

  get freeBytes() {
    return this.capacity === Infinity ? Infinity : Math.max(0, this.capacity - this.usedBytes);
  }

  namesIn(directory) {
    return [...this.live.keys()]
      .filter((name) => parentOf(name) === directory)
      .map((name) => name.split('/').at(-1));
  }

  /** A sync of one directory does nothing for the names in another. */
  directory(name) {
    return {
      beginSync: () => this.beginSync(({ link, unlink }) => parentOf(link ?? unlink) === name),
    };
  }

  newInode() {
    return new Inode();
  }

  create(name) {
    const inode = this.newInode();
    this.change({ link: name, inode });
    return inode;
  }

  /** The page cache outlives a process, and what was unsynced in it still is. */
  afterKill() {
    const convert = oncePerInode((inode) => inode.afterKill());
    const disk = this.copyTo(new Disk());
    disk.live = disk.live.copy(convert);
    disk.durable = disk.durable.copy(convert);
    disk.unsynced = disk.unsynced.map((change) => ({ ...change, inode: convert(change.inode) }));
    return disk;
  }

  /** Any of the unsynced changes to names survive, whatever becomes of the files' data. */
  afterPowerCut(random) {
    const survivalChance = random.pick([0, 0.5, 1]);
    const names = this.stateWith(() => random.chance(survivalChance));
    for (const name of names.keys())
      if (parentOf(name) !== '' && !names.has(parentOf(name))) names.delete(name);
    return new Disk(names.copy(oncePerInode((inode) => inode.afterPowerCut(random))));
  }
}

/** Two names for one file must still share it afterwards. */
function oncePerInode(convert) {
  const converted = new Map();
  return (inode) => converted.get(inode) ?? converted.set(inode, convert(inode)).get(inode);
}
