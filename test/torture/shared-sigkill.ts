// Kills real writers that share a cache on the real disk, while the others go on.

import assert from 'node:assert/strict';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { Cache } from '../../src/index.ts';
import { Random } from '../simulator/random.ts';
import { builtPath } from '../support/built.ts';
import { eventually } from '../support/eventually.ts';
import { blobsOf, segmentsOf } from '../support/log-bytes.ts';
import { assertStreamWhole } from './sigkill-workload.mjs';
import { start } from './child.ts';
import { failure } from './failure.ts';
import { entriesAfter, LANES } from './shared-workload.mjs';
import { Tally } from './tally.ts';

const WRITER = 'test/torture/shared-writer.mjs';
const OPTIONS = { shared: true, onDamage: 'throw', timeout: '2m' };

/**
 * Kills `count` writers, a random one of four at a time, and starts another in its place. The seed
 * fixes the choices, but not the timing of a real machine.
 */
export async function killSharedWriters({ seed, count, library = 'aof-cache' }) {
  const root = mkdtempSync(join(tmpdir(), 'aof-cache-'));
  const directory = join(root, 'cache');
  const random = new Random(seed).fork();
  const tally = new Tally();
  const errors = [];
  const follower = Cache.openSync(directory, { ...OPTIONS, compaction: false });
  follower.on('error', (error) => errors.push(error));
  const startIn = (lane) => new Writer({ root, directory, lane, library }, random);
  const writers = Array.from({ length: LANES }, (_, lane) => startIn(lane));

  async function kill(lane) {
    const { steps, increments, sum } = await writers[lane].kill();
    tally.add('kills by mode', writers[lane].flush).add('increments', 'returned', increments);
    if (segmentsOf(directory).length > 1) tally.add('kills that left', 'several segments');
    if (await assertStreamWhole(follower)) tally.add('kills that left', 'a stream');
    const contents = new Map(follower.list());
    assertWhole(contents);
    const found = contents.get(`steps ${lane}`) ?? 0;
    const last = Math.max(steps, writers[lane].firstStep);
    assert.ok(
      found === last || found === last + 1,
      `Step ${last} returned, and ${found} is there.`,
    );
    assert.ok((contents.get('count') ?? 0) >= sum, `The count has fallen below ${sum}.`);
    return found;
  }

  try {
    await Promise.all(writers.map((writer) => writer.reach('writing')));
    for (let left = count - LANES; left > 0; left--) {
      const lane = random.below(LANES);
      // Now and then one is killed while it opens.
      const word = random.chance(0.85) ? 'writing' : 'opening';
      await Promise.all(writers.map((writer) => writer.reach(word)));
      for (const writer of writers) writer.say('+');
      await setTimeout(random.between(2, 25));
      const firstStep = await kill(lane);
      if (random.chance(0.9)) for (const writer of writers) writer.say('-');
      writers[lane] = Object.assign(startIn(lane), { firstStep });
    }
    for (const lane of writers.keys()) await kill(lane);
    await assertAgreement(follower, directory, tally);
    const blobCount = [...follower.values()].filter(({ length }) => length >= 2 ** 20).length;
    await eventually(() =>
      assert.equal(blobsOf(directory).length, blobCount, 'A stray file stays.'),
    );
    assert.deepEqual(errors, []);
    return tally;
  } catch (error) {
    throw failure('shared-sigkill', seed, error);
  } finally {
    await Promise.allSettled(writers.map((writer) => writer.kill()));
    await follower.close();
    rmSync(root, { recursive: true, force: true });
  }
}

class Writer {
  /** How many steps its lane had taken before it. */
  firstStep = 0;

  #process;
  #progressPath;
  #said = new Set();

  constructor({ root, directory, lane, library }, random) {
    const progressPath = (this.#progressPath = join(root, `progress-${lane}`));
    this.flush = random.pick(['always', 'os', 'interval']);
    const options = { ...OPTIONS, flush: this.flush, compaction: { minBytes: 50_000 } };
    const [turnLength, method] = [random.pick([1, 10, 40]), random.pick(['open', 'openSync'])];
    const job = { library, directory, progressPath, lane, turnLength, method, options };
    writeFileSync(progressPath, new Uint32Array(3));
    this.#process = start([builtPath(WRITER), JSON.stringify(job)]);
  }

  /** Resolves once it has said `word`, or has ended. */
  async reach(word) {
    while (!this.#said.has(word)) this.#said.add((await this.#process.nextLine()).value ?? word);
  }

  say(text) {
    this.#process.say(text);
  }

  async kill() {
    const { signal, stderr } = await this.#process.kill();
    assert.deepEqual({ signal, stderr }, { signal: 'SIGKILL', stderr: '' });
    const bytes = Uint8Array.from(readFileSync(this.#progressPath));
    const [steps, increments, sum] = new Uint32Array(bytes.buffer);
    return { steps, increments, sum };
  }
}

/** Each lane is there up to the step that it names, and no further. */
function assertWhole(contents) {
  for (let lane = 0; lane < LANES; lane++) {
    const found = [...contents].filter(([key]) => key.startsWith(`${lane} `));
    const expected = entriesAfter(lane, contents.get(`steps ${lane}`) ?? 0);
    assert.deepEqual(new Map(found), new Map(expected));
  }
}

/** No increment was lost, each kill added one at most, and a newcomer finds what the follower has. */
async function assertAgreement(follower, directory, tally) {
  const unreturned = (follower.get('count') ?? 0) - tally.total('increments');
  const isExact = unreturned >= 0 && unreturned <= tally.total('kills by mode');
  assert.ok(isExact, `The count is off by ${unreturned}.`);
  const newcomer = await Cache.open(directory, OPTIONS);
  try {
    assert.deepEqual([...newcomer], [...follower]);
  } finally {
    await newcomer.close();
  }
}
