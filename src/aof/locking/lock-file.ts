// The file behind the write lock on Linux. Each opener has a line, with two flags that only it sets:
//
//   id, 16 hex digits | waiter flag, '?' if set | lock flag, '!' if set
//
// Lines are appended and never reused, so anybody may clear the flags of an opener that is dead. The
// first line is the file's own name, so that no link can lead root to write in some other file.

import { basename, Buffer, fs } from '../../runtime/built-ins.ts';
import { NO_FOLLOW } from '../platform/paths.ts';

const { O_RDWR, O_APPEND } = fs.constants;

const ID_BYTES = 16;
const LINE_BYTES = ID_BYTES + 2;

/** A flag's offset in a line, and the byte that is there while it is set. */
interface Flag {
  readonly at: number;
  readonly mark: Buffer;
}

/** The opener holds the write lock, or is trying to take it. */
export const LOCK_FLAG: Flag = { at: ID_BYTES + 1, mark: Buffer.from('!') };

/** The opener has waited long for the lock. This only serves fairness, so anybody may clear it at any time. */
export const WAITER_FLAG: Flag = { at: ID_BYTES, mark: Buffer.from('?') };

const BLANK = Buffer.from(' ');

/** One opener's view of the lock file. What it says of flags is as of the last `read`. */
export class LockFile {
  declare readonly path: string;

  declare private readonly descriptor: number;
  declare private readonly id: Buffer;
  private bytes = Buffer.allocUnsafeSlow(64 * LINE_BYTES);
  private length = 0;
  /** Where this opener's line starts, or -1. */
  private ownAt = -1;

  private constructor(path: string, id: string) {
    this.path = path;
    this.id = Buffer.from(id);
    this.descriptor = fs.openSync(path, O_RDWR | NO_FOLLOW);
  }

  /** Writes a new lock file, in which the lock flag of `id` is set. */
  static create(path: string, id: string): void {
    const lines = `${basename(path)}  ${id} ${LOCK_FLAG.mark.toString()}`;
    fs.writeFileSync(path, lines, { flag: 'wx', mode: 0o600 });
  }

  /** Opens the lock file at `path`, and gives `id` a line if it has none. Check `isIntact` afterwards. */
  static join(path: string, id: string): LockFile {
    const lockFile = new LockFile(path, id);
    try {
      lockFile.read();
      if (lockFile.find(basename(path)) !== 0) return lockFile;
      if (lockFile.find(id) < 0) lockFile.append();
      lockFile.ownAt = lockFile.find(id);
      return lockFile;
    } catch (error) {
      lockFile.close();
      throw error;
    }
  }

  /** Whether this opener's line is where it was written. */
  get isIntact(): boolean {
    const at = this.ownAt;
    if (at < 0 || at + LINE_BYTES > this.length) return false;
    let difference = 0;
    for (let i = 0; i < ID_BYTES; i++) difference |= this.bytes[at + i] ^ this.id[i];
    return difference === 0;
  }

  /** Whether any other opener has set `flag`. */
  isSetByOther(flag: Flag): boolean {
    return this.next(flag, 0) >= 0;
  }

  /** The ids of the other openers that have set `flag`. */
  othersWith(flag: Flag): string[] {
    const ids: string[] = [];
    for (let at = this.next(flag, 0); at >= 0; at = this.next(flag, at + LINE_BYTES))
      ids.push(this.bytes.toString('latin1', at, at + ID_BYTES));
    return ids;
  }

  read(): void {
    for (;;) {
      const bytes = this.bytes;
      const length = fs.readSync(this.descriptor, bytes, 0, bytes.length, 0);
      if (length < bytes.length) return void (this.length = length);
      this.bytes = Buffer.allocUnsafeSlow(2 * length);
    }
  }

  /** Sets `flag` in this opener's line. */
  set(flag: Flag): void {
    fs.writeSync(this.descriptor, flag.mark, 0, 1, this.ownAt + flag.at);
  }

  /** Clears `flag` in this opener's line, or in that of `id` if it has one. */
  clear(flag: Flag, id?: string): void {
    const at = id === undefined ? this.ownAt : this.find(id);
    if (at >= 0) fs.writeSync(this.descriptor, BLANK, 0, 1, at + flag.at);
  }

  close(): void {
    fs.closeSync(this.descriptor);
  }

  private append(): void {
    const descriptor = fs.openSync(this.path, O_RDWR | O_APPEND | NO_FOLLOW);
    try {
      // A link may have taken its place since, and inode numbers cannot tell on every file system.
      const name = Buffer.alloc(ID_BYTES);
      fs.readSync(descriptor, name, 0, ID_BYTES, 0);
      const isSame = name.toString('latin1') === basename(this.path);
      if (isSame) fs.writeSync(descriptor, Buffer.concat([this.id, BLANK, BLANK]));
    } finally {
      fs.closeSync(descriptor);
    }
    this.read();
  }

  private find(id: string): number {
    const at = this.bytes.subarray(0, this.length).indexOf(id);
    return at % LINE_BYTES === 0 ? at : -1;
  }

  private next(flag: Flag, from: number): number {
    for (let at = from; at + LINE_BYTES <= this.length; at += LINE_BYTES)
      if (this.bytes[at + flag.at] === flag.mark[0] && at !== this.ownAt) return at;
    return -1;
  }
}
