// A simulated `System` that shares its disk with others, and can be killed at any I/O call.

import { Machine } from '../machine.ts';
import { SimulatedMembership } from './membership.ts';
import { ProcessLoop } from './process-loop.ts';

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
    this.onCall = (kind, name) => (kind === 'close' ? this.survives(kind) : this.call(kind, name));
    this.faults.accepted = (length) => {
      const count = random.chance(PARTIAL_WRITE_CHANCE) ? random.between(1, length) : length;
      this.isMidWrite = count < length;
      return count;
    };

    this.files.join = () => this.#join(group);
  }

  /** Makes an I/O call that cannot fail. Returns whether it takes effect. */
  survives(kind, name) {
    if (!this.isDead) this.beforeCall(kind, name);
    return !this.isDead;
  }

  call(kind, name) {
    if (!this.survives(kind, name)) throw KILLED;
  }

  // eslint-disable-next-line require-yield -- a task that never has to wait
  *#join(group) {
    this.call('join');
    return new SimulatedMembership(group, this);
  }
}
