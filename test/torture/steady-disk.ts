import { Disk } from '../simulator/disk.ts';

/** One buffer outside the heap, so that a heap limit measures the cache and not its disk. */
class SteadyInode {
  size = 0;
  #bytes = Buffer.alloc(0);

  read(into, offset, length, position) {
    const end = Math.min(position + length, this.size);
    return position < end ? this.#bytes.copy(into, offset, position, end) : 0;
  }

  write(bytes, position) {
    const end = position + bytes.length;
    if (end > this.#bytes.length) this.#bytes = Buffer.concat([this.#bytes], end + this.size);
    this.#bytes.set(bytes, position);
    this.size = Math.max(this.size, end);
  }

  truncate(size) {
    this.#bytes.fill(0, size);
    this.size = size;
  }

  beginSync() {
    return () => {};
  }
}

/** A disk that never loses power, holding a log of the given bytes if there are any. */
export class SteadyDisk extends Disk {
  constructor(log) {
    super();
    if (log !== undefined) this.create('cache.aof').write(log, 0);
  }

  get log() {
    const inode = this.live.get('cache.aof');
    const bytes = Buffer.alloc(inode.size);
    inode.read(bytes, 0, bytes.length, 0);
    return bytes;
  }

  newInode() {
    return new SteadyInode();
  }
}
