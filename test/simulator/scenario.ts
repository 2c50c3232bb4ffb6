// The life of one cache directory, from a seed, through many processes and crashes.
//
// Before every change to the disk the scenario takes an image of what a power cut would leave.
// Each image is then opened on a machine of its own and held against the history. Now and then the
// scenario itself continues from an image, so that recovered logs are written to and cut again.

import assert from 'node:assert/strict';
import { Disk } from './disk.ts';
import { assertNoStrayBlobs, fingerprint, replayingAll } from './fingerprint.ts';
import { History } from './history.ts';
import { isolated } from './isolation.ts';
import { fileWorkOf, landmarksIn } from './landmarks.ts';
import { diskWith, legacyLog } from './legacy-log.ts';
import { CHANGES_DISK, Machine } from './machine.ts';
import { randomLimits, randomOptions, randomPolicy } from './options.ts';
import { Program } from './program.ts';
import { Random } from './random.ts';
import { STEPS, STEPS_WITH_FAULTS } from './steps.ts';

const STEP_COUNT = 80;

/** A kill has one outcome where a cut has many, so fewer of them are worth checking. */
const KILL_CHANCE = 0.1;

/** The share of images whose recovery is itself cut at every call. */
const RECUT_CHANCE = 0.004;

/** The share of images that are also replayed from their start, to compare. */
const REPLAY_CHANCE = 0.2;

/** Where the first frame lies in a log of the default codec. */
const FIRST_FRAME = 46;

export class Scenario {
  random;
  machine;
  program;

  #hasFaults;
  #tally;
  #limits;
  #policy;
  #history = new History();
  #images = [];
  /** Set while a cache opens or closes. */
  #phase;
  /** Set from the first page of a checkpoint until its root has been synced. */
  #checkpoint: 'paging' | 'rooted' | undefined;
  /** Set from a step of compaction until the next sync. */
  #isSweeping = false;

  constructor(seed, hasFaults, tally) {
    this.random = new Random(seed).fork();
    this.#hasFaults = hasFaults;
    this.#tally = tally;
    this.#limits = randomLimits(this.random);
    this.#policy = randomPolicy(this.random);
  }

  run(stepCount = STEP_COUNT) {
    const onWarning = (warning) => this.program.noteFailure(warning);
    return isolated(this.random.fork(), onWarning, async () => {
      try {
        await this.#takeSteps(stepCount);
      } finally {
        await this.program.die();
      }
    });
  }

  async reopen() {
    this.#phase = 'close';
    await this.program.close();
    this.#takeImages('return');
    await this.#start(this.machine.disk);
  }

  /** Continues with the same entries in a log of an earlier version, unless that could not hold them. */
  async migrate() {
    if (this.program.entries.some(([, { pinned }]) => pinned)) return;
    await this.program.die();
    await this.#checkImages();
    this.#history.promiseSynced();
    await this.#start(diskWith(legacyLog(this.program.entries, this.random)));
  }

  /** Continues from a recent `'cut'` or `'kill'`. */
  async crash(crash) {
    this.#takeImage(crash, this.#phaseOf('return', ''), 'return');
    const image = this.random.pick(this.#images.filter((each) => each.crash === crash).slice(-12));
    const disk = image.disk.afterKill();
    await this.program.die();
    await this.#checkImages();
    this.#history.rewind(image.window);
    await this.#start(disk);
  }

  async #takeSteps(stepCount) {
    await this.#start(new Disk());
    for (let left = stepCount; left > 0; left--) {
      const step = this.random.weighted(this.#hasFaults ? STEPS_WITH_FAULTS : STEPS);
      const waiting = step.take(this);
      // Awaiting a step that did not yield would run the cache's promise jobs.
      if (waiting !== undefined) await waiting;
      if (this.program.surprise) throw this.program.surprise;
      // A promise made after the step's last call must hold at once.
      this.#takeImages('return');
    }
    await this.program.die();
    await this.#checkImages();
  }

  async #start(disk) {
    let attempts = 0;
    this.#phase = 'recovery';
    do {
      this.#retireProgram();
      this.machine = new Machine(disk, this.random.fork(), !this.#hasFaults);
      this.machine.onCall = (call, name) => CHANGES_DISK.test(call) && this.#takeImages(call, name);
      this.machine.onWrite = (bytes) => this.#noteWrite(bytes);
      this.#checkpoint = undefined;
      if (this.#hasFaults && this.random.chance(0.2)) this.machine.faults.begin();
      else if (this.#hasFaults && this.random.chance(0.1)) this.machine.fillDisk(this.random);
      // A directory without a log has nothing to give up.
      if (attempts++ > 3) disk.capacity = Infinity;
      const time = { now: 0 };
      this.program = new Program(this.machine, this.#history, this.#options(time), time);
    } while (!(await this.program.open()));
    this.#phase = undefined;
  }

  #retireProgram() {
    if (this.program?.surprise) throw this.program.surprise;
    for (const call of this.machine?.faults.refused ?? []) this.#tally.add('faults', call);
  }

  #options(time?) {
    return { ...this.#limits, ...randomOptions(this.random, this.#policy, time) };
  }

  #noteWrite(bytes) {
    for (const landmark of landmarksIn(bytes)) {
      this.#tally.add('writes', landmark);
      if (landmark === 'sweep') this.#isSweeping = true;
      if (/^(page|root)/.test(landmark))
        this.#checkpoint = landmark === 'page' ? 'paging' : 'rooted';
    }
  }

  #phaseOf(call, name) {
    const work = fileWorkOf(this.machine.disk, call, name);
    if (work === 'migration') return work;
    if (this.#phase === 'recovery') return this.#phase;
    if (this.#isSweeping && call === 'write') return 'compaction';
    if (work !== undefined) return work;
    if (this.#isSweeping) return 'compaction';
    if (this.#checkpoint === undefined) return this.#phase ?? 'append';
    return this.#phase === 'close' ? 'checkpoint at close' : 'checkpoint';
  }

  #takeImages(call, name = '') {
    const phase = this.#phaseOf(call, name);
    this.#takeImage('cut', phase, call);
    if (this.random.chance(KILL_CHANCE)) this.#takeImage('kill', phase, call);
    const endsSync = call === 'sync' || call === 'syncAsync ends';
    if (endsSync) this.#isSweeping = false;
    if (endsSync && this.#checkpoint === 'rooted') this.#checkpoint = undefined;
  }

  #takeImage(crash, phase, call) {
    const { disk } = this.machine;
    const left = crash === 'cut' ? disk.afterPowerCut(this.random) : disk.afterKill();
    this.#images.push({ crash, phase, call, disk: left, window: this.#history.window(crash) });
  }

  async #checkImages() {
    // Checking an image may add more.
    for (const image of this.#images) {
      const { crash, phase, call } = image;
      if (crash === 'kill') this.#tally.add('simulated kills', phase);
      else this.#tally.add('cuts by phase', phase).add('cuts by call', call);
      const earlier = this.program.surprise;
      try {
        await this.#check(image);
        // A warning that opening the image has caused.
        if (this.program.surprise !== earlier) throw this.program.surprise;
      } catch (cause) {
        throw new Error(`After a ${crash} during ${phase}, at ${call}: ${cause.message}`, {
          cause,
        });
      }
    }
    this.#images = [];
    if (this.program.surprise) throw this.program.surprise;
  }

  async #check({ disk, window }) {
    const replayed = this.random.chance(REPLAY_CHANCE) ? await this.#replay(disk) : undefined;
    const machine = new Machine(disk, this.random);
    if (this.random.chance(RECUT_CHANCE)) {
      const again = { crash: 'cut', phase: 'recovery of a crash' };
      again.window = { ...window, first: window.synced };
      machine.onCall = (call) => {
        if (!CHANGES_DISK.test(call)) return;
        this.#images.push({ ...again, call, disk: disk.afterPowerCut(this.random) });
      };
    }
    const positions = [];
    machine.onRead = (position) => positions.push(position);
    const cache = await machine.open(this.#options());
    const isLazy = positions.some((at) => at > FIRST_FRAME) && !positions.includes(FIRST_FRAME);
    this.#tally.add('opens', isLazy && cache.size > 0 ? 'lazy' : 'other');
    cache.on('error', (error) => (this.program.surprise ??= error));
    machine.onCall = undefined;
    try {
      const state = fingerprint(cache);
      this.#history.assertAllows(window, state);
      assertNoStrayBlobs(cache, disk);
      if (replayed)
        assert.deepEqual(Object.entries(state), Object.entries(replayed), 'A full replay differs.');
    } finally {
      await machine.close(cache);
    }
  }

  async #replay(disk) {
    const machine = new Machine(disk, this.random);
    const cache = await machine.open(replayingAll());
    const state = fingerprint(cache);
    await machine.close(cache);
    this.#tally.add('opens', 'full replay');
    return state;
  }
}
