// A simulated `System` that shares its disk with others, and can be killed at any I/O call.

import { basename } from 'node:path';
import { systemError } from '../faults.ts';
import { Machine } from '../machine.ts';
import { ProcessLoop } from './process-loop.ts';
import { SimulatedMembership } from './membership.ts';

/** A running stack cannot be dropped. So a dead process runs on, and each of its calls throws this. */
export const KILLED = new Error('The process is dead.');

/** A write is not atomic: others may see a part of it, and a kill may leave one. */
const PARTIAL_WRITE_CHANCE = 0.15;

export class Process extends Machine {
  /** Called before each I/O call of a live process, with its kind. It may set `isDead`. */
  beforeCall;
  /** Called when the process is about to release the write lock. */
  onUnlock;
  isDead = false;
  /** Until it has given that up, an opener that has failed to open is still closing. */
  membership;
  /** How often it has found the write lock taken. */
  refusals = 0;
  /** Whether its last write took only some of the bytes. */
  isMidWrite = false;

  constructor({ disk, group, clock }, random, mayActAsWindows) {
    super(disk, random, mayActAsWindows);
    this.timers = new ProcessLoop(clock, random);
    this.timers.onBlock = () => this.survives('pause');
    this.onCall = (kind) => (kind === 'close' ? this.survives(kind) : this.call(kind));
    this.faults.accepted = (length) => {
      const count = random.chance(PARTIAL_WRITE_CHANCE) ? random.between(1, length) : length;
      this.isMidWrite = count < length;
      return count;
    };
    const { open } = this.files;
    this.files.open = (path, mode) =>
      sharingErrors(open(path, mode), disk.live.get(basename(path)));
    this.files.join = () => this.#join(group);
  }

  /** Makes an I/O call that cannot fail. Returns whether it takes effect. */
  survives(kind) {
    if (!this.isDead) this.beforeCall(kind);
    return !this.isDead;
  }

  call(kind) {
    if (!this.survives(kind)) throw KILLED;
  }

  // eslint-disable-next-line require-yield -- a task that never has to wait
  *#join(group) {
    this.call('join');
    return new SimulatedMembership(group, this);
  }
}

/** Linux tells of a failed sync once on each descriptor that was open at the time, in any process. */
function sharingErrors(file, inode) {
  const told = { sync: inode.failedSyncs, syncAsync: inode.failedSyncs };
  const tell = (form) => {
    const isNews = told[form] < inode.failedSyncs;
    told[form] = inode.failedSyncs;
    if (isNews) throw systemError('EIO', 'sync');
  };
  let closing;
  return {
    ...file,
    close: () => (closing ??= file.close()),
    sync() {
      try {
        file.sync();
      } finally {
        tell('sync');
      }
    },
    syncAsync: () => file.syncAsync().finally(() => tell('syncAsync')),
  };
}
