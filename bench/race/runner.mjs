import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { inScratchDirectory } from '../scratch.mjs';

const HEAT_SCRIPT = join(import.meta.dirname, 'heat.mjs');

/** Far beyond any honest heat; it only keeps a hung one from stalling the race. */
const HEAT_TIMEOUT_MS = 10 * 60_000;

const run = promisify(execFile);

/** A process per sample: no contender inherits another's heap or compiled code. */
function runHeat(args, signal) {
  // The heat's temporary files go under ours, so they are removed even if it crashes.
  return inScratchDirectory(async (directory) => {
    const env = { ...process.env, TMPDIR: directory, TEMP: directory };
    const options = { env, signal, timeout: HEAT_TIMEOUT_MS };
    try {
      const { stdout } = await run(process.execPath, [HEAT_SCRIPT, ...args], options);
      return JSON.parse(stdout);
    } catch (error) {
      signal.throwIfAborted();
      return { failed: error.stderr?.trim() || (error.signal ?? error.message) };
    }
  });
}

/**
 * Gives each contender's outcomes, by name. Every round runs all of them, starting one further
 * along, so that neither a slow spell of the machine nor a place in the order favours anyone.
 */
export async function runRounds(workloadName, names, { rounds, quick, saved, signal }) {
  const flags = ['--saved', saved, ...(quick ? ['--quick'] : [])];
  const outcomes = new Map(names.map((name) => [name, []]));
  for (let round = 0; round < rounds; round++) {
    for (let place = 0; place < names.length; place++) {
      const name = names[(round + place) % names.length];
      const earlier = outcomes.get(name);
      if (earlier.some(({ skipped, failed }) => skipped || failed)) continue;
      earlier.push(await runHeat([workloadName, name, ...flags], signal));
    }
  }
  return outcomes;
}
