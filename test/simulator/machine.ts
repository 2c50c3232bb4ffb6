// A simulated `System`: one process, with its event loop, on one disk.

import assert from 'node:assert/strict';
import { basename } from 'node:path';
import { SYSTEM } from '../../src/cache/options/settings.ts';
import { Cache } from '../../src/index.ts';
import { EventLoop } from './event-loop.ts';
import { Faults, systemError } from './faults.ts';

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

  #call(kind, path = '') {
    this.onCall?.(kind, basename(path));
    this.faults.strike(kind);
  }

  #hold(what) {
    const handle = { what };
    this.#held.add(handle);
    return handle;
  }

  #inodeAt(path) {
    const inode = this.disk.live.get(basename(path));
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
      list: () => (this.#call('list'), [...disk.live.keys()]),
      open: (path, mode) => {
        this.#call(mode === 'create' ? 'create' : 'open', path);
        if (mode === 'create') {
          if (disk.live.has(basename(path))) throw systemError('EEXIST', path);
          disk.create(basename(path));
        }
        return this.#file(this.#inodeAt(path), path);
      },
      rename: (from, to) => {
        this.#call('rename', from);
        if (this.#actsAsWindows && disk.live.has(basename(to))) throw systemError('EPERM', to);
        disk.change({ link: basename(to), unlink: basename(from), inode: this.#inodeAt(from) });
      },
      preserve: (from, to) => {
        this.#call('preserve', from);
        disk.change({ link: basename(to), inode: this.#inodeAt(from) });
      },
      remove: (path) => {
        this.#call('remove', path);
        const inode = disk.live.get(basename(path));
        if (inode !== undefined) disk.change({ unlink: basename(path), inode });
      },
      syncDirectory: () => (this.#syncNow('syncDirectory', disk), true),
      syncDirectoryAsync: () => this.#syncInBackground('syncDirectory', disk).then(() => true),
    };
  }

  #file(inode, path) {
    const handle = this.#hold(path);
    const syncs = [];
    // As on Linux, each descriptor is told once of a failure, and each way to sync has its own.
    const untold = new Set();
    const strikeAs = (own, other) => () => {
      if (untold.delete(own)) this.faults.refuse('sync', 'EIO');
      this.faults.strike('sync', (random) => {
        inode.dropUnsyncedPages(random);
        untold.add(other);
      });
    };
    const assertOpen = () => assert.ok(this.#held.has(handle), `${path} was used after close`);
    const call = (kind) => (assertOpen(), this.#call(kind));
    return {
      size: () => (call('size'), inode.size),
      read: (...range) => (this.onRead?.(range[3]), call('read'), inode.read(...range)),
      write: (from, offset, length, position) => {
        this.onWrite?.(Buffer.from(from.buffer, from.byteOffset + offset, length));
        call('write');
        const count = this.faults.accepted(length);
        inode.write(from.subarray(offset, offset + count), position);
        return count;
      },
      truncate: (size) => (call('truncate'), inode.truncate(size)),
      sync: () => (assertOpen(), this.#syncNow('sync', inode, strikeAs('blocking', 'background'))),
      syncAsync: () => {
        assertOpen();
        syncs.push(this.#syncInBackground('sync', inode, strikeAs('background', 'blocking')));
        return syncs.at(-1);
      },
      isAt: (other) => (call('isAt'), this.disk.live.get(basename(other)) === inode),
      hasOtherNames: () => [...this.disk.live.values()].filter((each) => each === inode).length > 1,
      close: async () => {
        call('close');
        this.#held.delete(handle);
        await Promise.allSettled(syncs);
      },
    };
  }
}
