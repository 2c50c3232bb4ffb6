// npm run torture -- [--only part,part] [--seed n] [--scale share]
//
// `--scale` multiplies the size of every part. At 0 each part runs just its first seed.

import { parseArgs } from 'node:util';
import { buildSource } from '../support/build.ts';
import { raceForLock } from '../support/lock-race.ts';
import { killBuiltWriters, withLibrary } from './built-writers.ts';
import { churnLargeLogs } from './large-logs.ts';
import { readMutatedLogs } from './mutations.ts';
import { cutPower } from './power-cuts.ts';
import { shakeFleets } from './redis-fleet.ts';
import { cutSharedPower } from './shared-cuts.ts';
import { killSharedWriters } from './shared-sigkill.ts';
import { runSuite } from './suite.ts';
import { Tally } from './tally.ts';

const PARTS = {
  cuts: { size: 100_000, run: cutPower },
  faults: { size: 50_000, run: (job) => cutPower({ ...job, hasFaults: true }) },
  mutations: { size: 100_000, run: readMutatedLogs },
  large: { size: 60, run: churnLargeLogs },
  sigkill: { size: 1000, run: killBuiltWriters },
  'shared-cuts': { size: 100_000, run: cutSharedPower },
  'shared-sigkill': {
    size: 1000,
    run: (job) => withLibrary((library) => killSharedWriters({ ...job, library })),
  },
  redis: { size: 3, run: shakeFleets },
  lock: {
    size: 200,
    run: async ({ count }) => new Tally().add('races', 'one owner', await raceForLock(count)),
  },
  suite: { size: 1, run: runSuite },
};

const { values: flags } = parseArgs({
  options: {
    only: { type: 'string', default: Object.keys(PARTS).join() },
    seed: { type: 'string', default: '1' },
    scale: { type: 'string', default: '1' },
  },
});
const chosen = flags.only.split(',');
const seed = Number(flags.seed);
const scale = Number(flags.scale);

const knowsParts = chosen.every((name) => Object.hasOwn(PARTS, name));
if (!knowsParts || !Number.isSafeInteger(seed) || seed < 0 || !(scale >= 0 && scale < Infinity)) {
  const parts = Object.keys(PARTS).join();
  console.error(`Usage: npm run torture -- [--only ${parts}] [--seed 1] [--scale 1]`);
  process.exit(2);
}

async function runInTurn(names) {
  for (const name of names.filter((each) => chosen.includes(each))) {
    const { size, run } = PARTS[name];
    const startMs = performance.now();
    try {
      const tally = await run({ seed, count: Math.max(1, Math.round(size * scale)) });
      const seconds = ((performance.now() - startMs) / 1000).toFixed(1);
      console.log(`${name}: passed in ${seconds} s\n${tally}`);
    } catch (error) {
      console.error(`${name}: FAILED\n`, error);
      process.exitCode = 1;
    }
  }
}

process.on('exit', await buildSource());

// The simulator keeps this process busy, which suits the mutations but would delay kills and races.
await Promise.all([
  runInTurn(['mutations']),
  runInTurn(['cuts', 'faults', 'shared-cuts', 'large']),
]);
await runInTurn(['sigkill', 'shared-sigkill', 'redis', 'lock', 'suite']);
