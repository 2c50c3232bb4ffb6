import { deferred } from '../../runtime/deferred.ts';
import type { File } from './system.ts';

/** A file that asks for leave before each change, and knows how long it has made itself. */
export class FencedFile implements File {
  readonly #file: File;
  readonly #askLeave: () => void;
  readonly #onClose: (() => void) | undefined;
  /** A write that fails may have got any way towards its end. */
  #size: { least: number; most: number };
  readonly #readers = new Set<Promise<void>>();

  /** `askLeave` throws to refuse. */
  constructor(file: File, size: number, askLeave: () => void, onClose?: () => void) {
    this.#onClose = onClose;
    this.#file = file;
    this.#askLeave = askLeave;
    this.#size = { least: size, most: size };
  }

  /** Whether its length shows that somebody else has written to it. */
  hasChanged(): boolean {
    const size = this.#file.size();
    return size < this.#size.least || size > this.#size.most;
  }

  /** Puts off closing until the function that it returns is called. */
  keepOpen(): () => void {
    const { promise, resolve } = deferred();
    this.#readers.add(promise);
    return () => {
      this.#readers.delete(promise);
      resolve();
    };
  }

  size(): number {
    return this.#file.size();
  }

  read(into: Uint8Array, offset: number, length: number, position: number): number {
    return this.#file.read(into, offset, length, position);
  }

  write(
    from: Uint8Array,
    offset: number,
    length: number,
    position: number,
    isEnd?: boolean,
  ): number {
    const size = this.#size;
    this.#askLeave();
    size.most = Math.max(size.most, position + length);
    const count = this.#file.write(from, offset, length, position, isEnd);
    if (position + count > size.least) size.least = position + count;
    return count;
  }

  truncate(size: number): void {
    this.#askLeave();
    this.#size.least = size;
    this.#file.truncate(size);
    this.#size.most = size;
  }

  sync(): void {
    this.#file.sync();
  }

  syncAsync(): Promise<void> {
    return this.#file.syncAsync();
  }

  isAt(path: string): boolean {
    return this.#file.isAt(path);
  }

  hasOtherNames(): boolean {
    return this.#file.hasOtherNames();
  }

  close(): Promise<void> {
    this.#onClose?.();
    if (this.#readers.size === 0) return this.#file.close();
    return Promise.all(this.#readers).then(() => this.#file.close());
  }
}
