/* eslint-disable require-yield -- tasks that never have to wait */

/** The seats in one simulated directory. A power cut leaves none. */
export class Bench {
  seats = new Map();
  /** The seat that has the turn. Death does not free it. */
  holder;
  issued = 0;

  /** Without `showsDeath`, the openers are as in separate containers, and have to ask. */
  constructor(showsDeath) {
    this.showsDeath = showsDeath;
  }
}

/** The `Seat` of a simulated process. Each step is an I/O call, before which others may run. */
export class SimulatedSeat {
  card = '';

  constructor(bench, process) {
    this.id = String(++bench.issued);
    this.bench = bench;
    this.process = process;
    bench.seats.set(this.id, this);
    process.seat = this;
  }

  isInPlace() {
    return this.bench.seats.has(this.id);
  }

  tryTurn() {
    const { bench, process } = this;
    process.call('tryTurn');
    const isFree = bench.holder === undefined || (bench.showsDeath && bench.holder.process.isDead);
    if (isFree) bench.holder = this;
    else process.refusals++;
    return isFree;
  }

  hasTurn() {
    return this.bench.holder === this;
  }

  endTurn() {
    if (!this.hasTurn() || !this.process.survives('endTurn')) return;
    this.process.onTurnEnd();
    this.bench.holder = undefined;
  }

  *oustDead() {
    this.process.call('oustDead');
    if (this.bench.holder?.process.isDead) this.bench.holder = undefined;
  }

  others() {
    this.process.call('others');
    return [...this.bench.seats.keys()].filter((id) => id !== this.id);
  }

  *isLive(id) {
    this.process.call('isLive');
    const { seats } = this.bench;
    if (seats.get(id)?.process.isDead) seats.delete(id);
    return seats.has(id);
  }

  sweepDead() {
    this.process.call('sweepDead');
    const { seats, showsDeath } = this.bench;
    const dead = [...seats.values()].filter(({ process }) => showsDeath && process.isDead);
    for (const { id } of dead) seats.delete(id);
    return dead.length > 0;
  }

  show(card) {
    this.card = card;
  }

  cardOf(id) {
    return this.bench.seats.get(id)?.card ?? '';
  }

  leave() {
    this.endTurn();
    if (this.process.seat === this) this.process.seat = undefined;
    if (!this.process.isDead) this.bench.seats.delete(this.id);
  }
}
