// The life of one directory that several processes share, from a seed.
//
// The code under test is synchronous, so the processes interleave by nesting: before any I/O call of
// one, others may run whole calls or turns of their event loops, and it may be killed. Before each
// call that changes the disk, the scenario also checks what a power cut would leave. Now and then
// the power really is cut, and new processes go on from there.

import { THRESHOLDS } from '../../../src/cache/options/settings.ts';
import { succeeds } from '../../../src/runtime/calls.ts';
import { Disk } from '../disk.ts';
import { assertNoStrayBlobs } from '../fingerprint.ts';
import { isolated } from '../isolation.ts';
import { fileWorkOf, landmarksIn } from '../landmarks.ts';
import { diskWith, legacyLog } from '../legacy-log.ts';
import { CHANGES_DISK } from '../machine.ts';
import { randomOptions, randomPolicy } from '../options.ts';
import { Random } from '../random.ts';
import { ACTIONS, turnLoop } from './actions.ts';
import { contentsOn } from './contents.ts';
import { Group } from './membership.ts';
import { Opener } from './opener.ts';
import { Order } from './order.ts';
import { KILLED, Process } from './process.ts';
import { asSeparateProcesses } from './separation.ts';
import { anyKey, smallSet } from './writes.ts';

const STEP_COUNT = 400;

/** Rare calls, around which much can go wrong, get more than their share of trouble. */
const DELICATE = new Set(['rename', 'truncate', 'create', 'remove']);

/** Longer than the longest pause between two attempts of a log to heal. */
const HEALING_MS = 61_000;

/** Far more than any wait takes; a livelock gets here in a moment. */
const MAX_TURNS = 20_000;

/** With longer turns, timers would fall due faster than they are run. */
const LONGEST_TURN_MS = 10;

/** A tick that a promise job asks for runs once there are no promise jobs left. */
const promiseJobs = () => new Promise((resolve) => process.nextTick(resolve));

export class SharedScenario {
  clock = { nowMs: 0 };
  disk;
  group;
  order;
  tally;

  #random;
  #hasFaults;
  #traits;
  #openers = [];
  /** Those with a call on the stack, which therefore cannot be given another. */
  #busy = new Set();
  /** `'calm'` has no kills and no interleaving, and `'frozen'` no cuts and no time either. */
  #weather: 'rough' | 'calm' | 'frozen' = 'rough';
  #faults = [];
  /** Whether the last write was a step of compaction. */
  #isSweeping = false;
  /** The first thing to go wrong. Kept, because the cache catches what is thrown at it. */
  #failure;

  constructor(seed, hasFaults, tally) {
    const random = (this.#random = new Random(seed).fork());
    this.#hasFaults = hasFaults;
    this.tally = tally;
    this.#traits = {
      openers: random.between(2, 4),
      maxEntries: random.pick([undefined, undefined, 4, 7]),
      policy: randomPolicy(random),
      interleaving: random.pick([0.02, 0.08, 0.2]),
      killing: random.pick([0.0002, 0.002, 0.005]),
      jumping: random.pick([0, 0.02, 0.3]),
    };
  }

  get hasDiskFailed() {
    return this.disk.hasBeenFull || this.#faults.some(({ refused }) => refused.length > 0);
  }

  run(stepCount = STEP_COUNT) {
    const steps = async () => {
      this.#boot(new Disk());
      try {
        for (let left = stepCount; left > 0; left--) await this.#step();
        await this.#converge();
      } finally {
        await this.#killAll();
      }
    };
    // These come from openers that are still opening, and so have no listener.
    const onWarning = (warning) =>
      this.hasDiskFailed || warning.message.includes(KILLED.message) || this.fail(warning);
    return isolated(this.#random.fork(), onWarning, () => asSeparateProcesses(onWarning, steps));
  }

  /** What a newcomer would find on `disk`. */
  contents(disk = this.disk) {
    const { policy, [THRESHOLDS]: thresholds } = this.#options();
    return contentsOn(disk, { policy, [THRESHOLDS]: thresholds }, this.#random);
  }

  /** For the scenario's own reads, which are no place for trouble. */
  undisturbed(read) {
    const weather = this.#weather;
    this.#weather = 'frozen';
    try {
      return read();
    } finally {
      this.#weather = weather;
    }
  }

  /** Runs a check from inside one of the cache's calls. */
  guarded(check) {
    try {
      check();
    } catch (error) {
      this.fail(error);
    }
  }

  fail(error) {
    this.#failure ??= error;
  }

  get #live() {
    return this.#openers.filter(({ process, hasEnded }) => !process.isDead && !hasEnded);
  }

  #options() {
    const { maxEntries, policy } = this.#traits;
    const options = { ...randomOptions(this.#random, policy), maxEntries, timeout: 12 };
    return options.policy === 'none' && maxEntries ? { ...options, policy: 'lru' } : options;
  }

  #boot(disk) {
    this.disk = disk;
    this.group = new Group(this.#random.chance(0.7));
    this.order = new Order(this.contents(), this.#traits.maxEntries);
    this.#faults = [];
  }

  async #step() {
    const random = this.#random;
    const opener = random.pick(this.#live);
    this.clock.nowMs += random.chance(0.03) ? random.pick([30, 300, 1200]) : random.below(2);
    if (opener && random.chance(0.01)) opener.stoppedUntilMs = this.clock.nowMs + 3000;
    if (this.#hasFaults && random.chance(0.04)) opener?.process.faults.begin();
    if (this.#hasFaults && random.chance(0.04)) opener?.process.faults.end();
    if (this.#hasFaults && random.chance(0.01)) opener?.process.fillDisk(random);
    if (this.#hasFaults && random.chance(0.01)) this.disk.capacity = Infinity;
    if (random.chance(0.004)) await this.#cutPower();
    else if (random.chance(0.003)) await this.#migrate();
    else if (random.chance(0.005)) await this.#converge();
    else this.#runOne();
    await this.#endStep();
  }

  async #endStep() {
    await promiseJobs();
    this.#bury();
    this.#judge();
  }

  /** Until the cache of a dead opener is closed, the exit hook of the real process would call on it. */
  #bury() {
    for (const opener of this.#openers) {
      if (opener.process.isDead && opener.cache) opener.close();
      if (opener.process.isDead) turnLoop(opener);
    }
    this.#openers = this.#openers.filter(
      (each) => !each.hasEnded || each.awaited > 0 || each.process.membership,
    );
  }

  #judge() {
    const failure = this.#failure;
    this.#failure = undefined;
    if (failure) throw failure;
    this.order.judge();
  }

  /** Lets one process run that is not in the middle of a call. */
  #runOne() {
    const random = this.#random;
    if (this.#live.length < this.#traits.openers && random.chance(0.3)) return this.#spawn();
    const canRun = (each) =>
      !each.process.isDead && !this.#busy.has(each) && each.stoppedUntilMs <= this.clock.nowMs;
    const opener = random.pick(this.#openers.filter(canRun));
    if (opener === undefined) return;
    const action = opener.cache && !opener.isWriting ? random.weighted(ACTIONS).take : turnLoop;
    if (random.chance(0.8)) opener.beginCallback();
    try {
      action(opener, random);
    } catch (error) {
      if (!opener.process.isDead) this.fail(error);
    }
  }

  #spawn() {
    const process = new Process(this, this.#random.fork(), !this.#hasFaults);
    const opener = new Opener(this, process, this.#options());
    process.beforeCall = (call, name) => this.#beforeCall(opener, call, name);
    process.onWrite = (bytes) => {
      const landmarks = landmarksIn(bytes);
      for (const landmark of landmarks) this.tally.add('writes', landmark);
      this.#isSweeping = landmarks.includes('sweep');
    };
    this.#faults.push(process.faults);
    this.#openers.push(opener);
    opener.open(this.#random.chance(0.5));
  }

  #beforeCall(opener, call, name) {
    if (this.#weather === 'frozen' || this.#failure) return;
    const random = this.#random;
    const { interleaving, killing, jumping } = this.#traits;
    if (CHANGES_DISK.test(call)) this.guarded(() => this.#imagineCut(call, name));
    if (this.#weather === 'calm') return;
    if (random.chance(jumping)) this.clock.nowMs += random.between(1, 4);
    const { isMidWrite } = opener.process;
    const followsRename = opener.lastCall === 'rename';
    opener.lastCall = call;
    const risk = DELICATE.has(call) || followsRename ? 12 : isMidWrite ? 3 : 1;
    this.#busy.add(opener);
    // Each level of nesting makes the next less likely, or the outermost call would never end.
    while (random.chance(Math.min(0.6, interleaving * risk) / this.#busy.size ** 3)) {
      this.tally.add('interleavings', call);
      this.#runOne();
    }
    this.#busy.delete(opener);
    if (!random.chance(killing * risk ** 1.5)) return;
    this.tally.add('kills', isMidWrite && call === 'write' ? 'within a write' : call);
    opener.kill();
  }

  #imagineCut(call, name = '') {
    const disk = this.disk.afterPowerCut(this.#random);
    this.tally.add('cuts by call', call);
    this.tally.add(
      'cuts by phase',
      this.#isSweeping ? 'compaction' : (fileWorkOf(this.disk, call, name) ?? 'append'),
    );
    this.order.sight(`A power cut at ${call}`, this.contents(disk), this.order.synced);
  }

  async #cutPower() {
    const disk = this.disk.afterPowerCut(this.#random);
    this.order.sight('A power cut', this.contents(disk), this.order.synced);
    await this.#killAll();
    this.#judge();
    this.tally.add('restarts', 'after a power cut');
    this.#boot(disk);
  }

  /** Starts again from a log of an earlier version, which the next openers race to migrate. */
  async #migrate() {
    await this.#killAll();
    this.#judge();
    const entries = ['a', 'b', 0].map((key) => [
      key,
      { value: `${this.#random.below(2 ** 32)};`.repeat(200) },
    ]);
    this.#boot(diskWith(legacyLog(entries, this.#random)));
  }

  async #killAll() {
    for (const opener of this.#openers) opener.process.isDead = true;
    for (let turns = 0; this.#openers.length > 0 && turns < MAX_TURNS; turns++) {
      this.clock.nowMs += HEALING_MS;
      await promiseJobs();
      this.#bury();
    }
  }

  /** With the trouble over, every promise settles, everyone can write, and all hold the same. */
  async #converge() {
    this.#weather = 'calm';
    for (const faults of this.#faults) faults.end();
    this.disk.capacity = Infinity;
    await this.#turnWhile(() => this.#live.some(({ awaited }) => awaited > 0));
    this.clock.nowMs += HEALING_MS;
    for (const opener of this.#live) {
      const error = opener.write(smallSet(this.#random));
      // The first sync since another opener's has failed is told of that.
      if (error && error.code !== 'ERR_CACHE_OUTCOME_UNKNOWN') {
        throw new Error(`The log did not heal: ${error.message}`, { cause: error });
      }
    }
    for (const opener of this.#live) {
      opener.beginCallback();
      opener.read(anyKey(this.#random));
    }
    // Long enough for a sync, and for the others to find out who has died.
    const settledMs = this.clock.nowMs + 3000;
    const [witness] = this.#live;
    const hasStrays = () =>
      !succeeds(() => this.undisturbed(() => assertNoStrayBlobs(witness.cache, this.disk)));
    await this.#turnWhile(
      () => witness !== undefined && this.clock.nowMs < settledMs && hasStrays(),
    );
    if (witness) this.undisturbed(() => assertNoStrayBlobs(witness.cache, this.disk));
    this.#weather = 'rough';
  }

  async #turnWhile(goesOn) {
    await this.#endStep();
    for (let turns = 0; goesOn(); turns++) {
      if (turns === MAX_TURNS) throw new Error(`Still busy after ${MAX_TURNS} turns.`);
      this.clock.nowMs += Math.min(1 + (turns >> 3), LONGEST_TURN_MS);
      for (const opener of this.#openers) turnLoop(opener);
      await this.#endStep();
    }
  }
}
