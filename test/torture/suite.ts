import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { failure } from './failure.ts';
import { Tally } from './tally.ts';

const root = fileURLToPath(new URL('../..', import.meta.url));

/** Runs the tests of `npm test` at full volume, once for each of `count` seeds from `seed` on. */
export async function runSuite({ seed, count }) {
  const tally = new Tally();
  for (const end = seed + count; seed < end; seed++) {
    const env = { ...process.env, VOLUME: 'full', SEED: String(seed) };
    const args = ['node_modules/vitest/vitest.mjs', 'run', '--reporter=dot'];
    const vitest = spawn(process.execPath, args, { cwd: root, env, stdio: 'inherit' });
    const [code] = await once(vitest, 'exit');
    if (code !== 0) throw failure('suite', seed, new Error('See the tests that failed above.'));
    tally.add('runs', 'at full volume');
  }
  return tally;
}
