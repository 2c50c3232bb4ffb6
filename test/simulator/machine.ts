// A simulated `System`: one process, with its event loop, on one disk.

import assert from 'node:assert/strict';
import { dirname, relative } from 'node:path';
import { SYSTEM } from '../../src/cache/options/settings.ts';
import { Cache } from '../../src/index.ts';
import { EventLoop } from './event-loop.ts';
import { Faults, systemError } from './faults.ts';

/** A cut before any other call leaves what one before the next of these could. */
export const CHANGES_DISK =
  /^(write|truncate|create|rename|remove|preserve|(make|remove)Directory|sync(Directory)?(Async ends)?)$/;

/** The disk knows a file by its path within the cache's directory. */
const nameOf = (path) => relative('/simulated', path || '/simulated');

export class Machine {
  /** Called before each I/O call takes effect, with its kind and the name that it is given. */
  onCall;
  /** Called before that with the bytes of a write, and with the position of a read. */
  onWrite;
  onRead;

  /** Files and locks that have yet to be given back. */
  #held = new Set();
  /** Windows refuses to rename over a file that is open, as the log is. */
  #actsAsWindows;

  constructor(disk, random, mayActAsWindows = false) {
    this.disk = disk;
    this.#actsAsWindows = mayActAsWindows && random.chance(0.2);
    this.timers = new EventLoop(random);
    this.faults = new Faults(random);
    this.files = this.#fileSystem();
  }

  /** Whoever opens a cache must `close` it: until then the process's exit hook holds on to it. */
  open(options) {
    return this.timers.until(Cache.open('/simulated', { ...options, [SYSTEM]: this }));
  }

  async close(cache) {
    try {
      await this.timers.until(cache.close());
    } finally {
      assert.deepEqual([...this.#held], [], 'close() left something open');
    }
  }

  /** Leaves the disk little or no room. */
  fillDisk(random) {
    this.disk.capacity = this.disk.usedBytes + random.pick([0, 100, 5000, 50_000]);
    this.disk.hasBeenFull = true;
  }

  #call(kind, path = '') {
    this.onCall?.(kind, nameOf(path));
    this.faults.strike(kind);
  }

  #hold(what) {
    const handle = { what };
    this.#held.add(handle);
    return handle;
  }

  #inodeAt(path) {
    const inode = this.disk.live.get(nameOf(path));
    if (inode === undefined) throw systemError('ENOENT', path);
    return inode;
  }

  /** A sync covers what came before its start, however much later it ends. */
  #beginSync(kind, target, strike = () => this.faults.strike(kind)) {
    const commit = target.beginSync();
    return () => {
      strike();
      commit();
    };
  }

  #syncNow(kind, target, strike) {
    this.onCall?.(kind, '');
    this.#beginSync(kind, target, strike)();
  }

  #syncInBackground(kind, target, strike) {
    this.onCall?.(`${kind}Async`, '');
    const finish = this.#beginSync(kind, target, strike);
    return this.timers.inBackground(() => {
      this.onCall?.(`${kind}Async ends`, '');
      finish();
    });
  }

  // eslint-disable-next-line require-yield -- a task that never has to wait
  *#lock() {
    this.#call('lock');
    const handle = this.#hold('the lock');
    return { isHeld: () => this.#held.has(handle), release: () => this.#held.delete(handle) };
  }

  #fileSystem() {
    const { disk } = this;
    return {
      ensureDirectory: (path) => (this.#call('ensureDirectory'), path),
      lock: () => this.#lock(),
      follow: (path) => path,
      imitate: (path) => this.#call('imitate', path),
      makeDirectory: (path) => {
        this.#call('makeDirectory', path);
        if (!disk.live.has(nameOf(path))) disk.create(nameOf(path));
      },
      removeDirectory: (path) => {
        this.#call('removeDirectory', path);
        if (disk.namesIn(nameOf(path)).length > 0) throw systemError('ENOTEMPTY', path);
        disk.change({ unlink: nameOf(path), inode: this.#inodeAt(path) });
      },
      sizeOf: (path) => disk.live.get(nameOf(path))?.size ?? 0,
      freeBytes: () => disk.freeBytes,
      list: (path) => (this.#call('list'), disk.namesIn(nameOf(path))),
      open: (path, mode) => {
        this.#call(mode === 'create' ? 'create' : 'open', path);
        if (mode === 'create') {
          if (disk.live.has(nameOf(path))) throw systemError('EEXIST', path);
          if (nameOf(path).includes('/')) this.#inodeAt(dirname(path));
          disk.create(nameOf(path));
        }
        return this.#file(this.#inodeAt(path), path);
      },
      rename: (from, to) => {
        this.#call('rename', from);
        if (this.#actsAsWindows && disk.live.has(nameOf(to))) throw systemError('EPERM', to);
        disk.change({ link: nameOf(to), unlink: nameOf(from), inode: this.#inodeAt(from) });
      },
      preserve: (from, to) => {
        this.#call('preserve', from);
        disk.change({ link: nameOf(to), inode: this.#inodeAt(from) });
      },
      remove: (path) => {
        this.#call('remove', path);
        const inode = disk.live.get(nameOf(path));
        if (inode !== undefined) disk.change({ unlink: nameOf(path), inode });
      },
      syncDirectory: (path) => (this.#syncNow('syncDirectory', disk.directory(nameOf(path))), true),
      syncDirectoryAsync: (path) =>
        this.#syncInBackground('syncDirectory', disk.directory(nameOf(path))).then(() => true),
    };
  }

  #file(inode, path) {
    const handle = this.#hold(path);
    const syncs = [];
    // As on Linux, each descriptor that was open at a failure is told of it once, in any process.
    const told = { blocking: inode.failedSyncs, background: inode.failedSyncs };
    const strikeAs = (form) => () => {
      const isNews = told[form] < inode.failedSyncs;
      try {
        if (isNews) this.faults.refuse('sync', 'EIO');
        this.faults.strike('sync', (random) => inode.dropUnsyncedPages(random));
      } finally {
        told[form] = inode.failedSyncs;
      }
    };
    const assertOpen = () => assert.ok(this.#held.has(handle), `${path} was used after close`);
    const call = (kind) => (assertOpen(), this.#call(kind, kind === 'write' ? path : ''));
    // One that has yet to run when the file is closed fails.
    const inPool = (run) =>
      this.timers.inBackground(() => {
        if (!this.#held.has(handle)) throw systemError('EBADF', path);
        return run();
      });
    const file = {
      size: () => (call('size'), inode.size),
      read: (...range) => (this.onRead?.(range[3]), call('read'), inode.read(...range)),
      write: (from, offset, length, position) => {
        this.onWrite?.(Buffer.from(from.buffer, from.byteOffset + offset, length));
        call('write');
        // A header lies within one sector, which is overwritten whole or not at all.
        const isHeader = position === 0 && inode.size >= length;
        const room = inode.size - position + this.disk.freeBytes;
        if (room <= 0) this.faults.refuse('full write', 'ENOSPC');
        const count = Math.min(isHeader ? length : this.faults.accepted(length), room);
        inode.write(from.subarray(offset, offset + count), position);
        return count;
      },
      readAsync: (...range) => inPool(() => file.read(...range)),
      writeAsync: (...range) => inPool(() => file.write(...range)),
      truncate: (size) => (call('truncate'), inode.truncate(size)),
      sync: () => (assertOpen(), this.#syncNow('sync', inode, strikeAs('blocking'))),
      syncAsync: () => {
        assertOpen();
        syncs.push(this.#syncInBackground('sync', inode, strikeAs('background')));
        return syncs.at(-1);
      },
      stopWriting: assertOpen,
      isAt: (other) => (call('isAt'), this.disk.live.get(nameOf(other)) === inode),
      hasOtherNames: () => [...this.disk.live.values()].filter((each) => each === inode).length > 1,
      close: async () => {
        call('close');
        this.#held.delete(handle);
        await Promise.allSettled(syncs);
      },
    };
    return file;
  }
}
