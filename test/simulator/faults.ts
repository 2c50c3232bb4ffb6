/** The ways in which a disk goes wrong, each with the calls that it fails. */
const OUTAGES = [
  { code: 'ENOSPC', calls: ['write'] },
  { code: 'ENOSPC', calls: ['write', 'create', 'sync', 'rename'] },
  { code: 'EIO', calls: ['write'] },
  { code: 'EIO', calls: ['sync'] },
  { code: 'EIO', calls: ['sync', 'syncDirectory'] },
  { code: 'EIO', calls: ['rename'] },
  { code: 'EIO', calls: ['syncDirectory'] },
  { code: 'EIO', calls: ['write', 'truncate'] },
  { code: 'EIO', calls: ['write', 'truncate', 'sync', 'syncDirectory', 'rename', 'remove'] },
];

export function systemError(code, call) {
  return Object.assign(new Error(`${code}: simulated, ${call}`), { code });
}

/** Decides which calls fail. None do until `begin`. */
export class Faults {
  /** Every call that was failed, in order. */
  refused = [];

  #random;
  #outage;

  constructor(random) {
    this.#random = random;
  }

  begin() {
    const random = this.#random;
    this.#outage = {
      ...random.pick(OUTAGES),
      chance: random.pick([0.2, 0.5, 1]),
      failuresLeft: random.pick([1, 1, 2, 5, Infinity]),
    };
  }

  end() {
    this.#outage = undefined;
  }

  /** Throws if `call` is to fail, after doing the `harm` that comes with that. */
  strike(call, harm = () => {}) {
    const outage = this.#outage;
    if (!outage?.calls.includes(call) || outage.failuresLeft === 0) return;
    if (!this.#random.chance(outage.chance)) return;
    outage.failuresLeft--;
    harm(this.#random);
    this.refuse(call, outage.code);
  }

  refuse(call, code) {
    this.refused.push(call);
    throw systemError(code, call);
  }

  /** How many of `length` bytes a write takes. */
  accepted(length) {
    const isShort = this.#outage !== undefined && this.#random.chance(0.3);
    return isShort ? this.#random.between(1, length) : length;
  }
}
