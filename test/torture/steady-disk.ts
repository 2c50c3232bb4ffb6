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

/** A disk that never loses power, holding `files`, which map names to bytes. */
export class SteadyDisk extends Disk {
  constructor(files = new Map()) {
    super();
    for (const [name, bytes] of files) this.create(name).write(bytes, 0);
  }

  /** A copy of the segments of its log. */
  get log() {
    return this.#copy(/^cache\.aof(\.\d+)?$/);
  }

  /** A copy of its blobs, and of their directory. */
  get blobs() {
    return this.#copy(/^cache\.aof\.blobs/);
  }

  #copy(pattern) {
    return new Map(
      [...this.live]
        .filter(([name]) => pattern.test(name))
        .map(([name, inode]) => {
          const bytes = Buffer.alloc(inode.size);
          inode.read(bytes, 0, bytes.length, 0);
          return [name, bytes];
        }),
    );
  }

  newInode() {
    return new SteadyInode();
  }
}
