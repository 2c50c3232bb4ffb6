/* eslint-disable require-yield -- tasks that never have to wait */

/** The members of one simulated directory. A power cut leaves none. */
export class Group {
  members = new Map();
  /** The member that holds the write lock. Death does not free it. */
  holder;
  issued = 0;

  /** Without `showsDeath`, the openers are as in separate containers, and have to ask. */
  constructor(showsDeath) {
    this.showsDeath = showsDeath;
  }
}

/** The `Membership` of a simulated process. Each step is an I/O call, before which others may run. */
export class SimulatedMembership {
  status = '';

  constructor(group, process) {
    this.id = String(++group.issued);
    this.group = group;
    this.process = process;
    group.members.set(this.id, this);
    process.membership = this;
  }

  isInPlace() {
    return this.group.members.has(this.id);
  }

  tryLock() {
    const { group, process } = this;
    process.call('tryLock');
    const isFree = group.holder === undefined || (group.showsDeath && group.holder.process.isDead);
    if (isFree) group.holder = this;
    else process.refusals++;
    return isFree;
  }

  holdsLock() {
    return this.group.holder === this;
  }

  unlock() {
    if (!this.holdsLock() || !this.process.survives('unlock')) return;
    this.process.onUnlock();
    this.group.holder = undefined;
  }

  *freeIfHolderDead() {
    this.process.call('freeIfHolderDead');
    if (this.group.holder?.process.isDead) this.group.holder = undefined;
  }

  others() {
    this.process.call('others');
    return [...this.group.members.keys()].filter((id) => id !== this.id);
  }

  *isLive(id) {
    this.process.call('isLive');
    const { members } = this.group;
    if (members.get(id)?.process.isDead) members.delete(id);
    return members.has(id);
  }

  sweepDead() {
    this.process.call('sweepDead');
    const { members, showsDeath } = this.group;
    const dead = [...members.values()].filter(({ process }) => showsDeath && process.isDead);
    for (const { id } of dead) members.delete(id);
    return dead.length > 0;
  }

  publish(status) {
    this.status = status;
  }

  statusOf(id) {
    return this.group.members.get(id)?.status ?? '';
  }

  leave() {
    this.unlock();
    if (this.process.membership === this) this.process.membership = undefined;
    if (!this.process.isDead) this.group.members.delete(this.id);
  }
}
