// Whole jobs, in stores that several processes can share.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { withFilled } from '../../shared/race.mjs';

const BUILD = join(import.meta.dirname, '..', 'programs', 'build.mjs');

/** From the start of the process to its end. */
function timeBuild(expected, ...args) {
  const start = process.hrtime.bigint();
  const stored = execFileSync(process.execPath, [BUILD, ...args.map(String)], { encoding: 'utf8' });
  const value = Number(process.hrtime.bigint() - start);
  assert.equal(Number(stored), expected);
  return { value };
}

export const measureFirstBuild = ({ store }, { entries, directory }) =>
  timeBuild(entries, store, directory, entries);

export function measureNextBuild({ store }, { entries, directory }) {
  timeBuild(entries, store, directory, entries);
  // Otherwise the store that does not sync would be written back during its second run.
  execFileSync('sync', ['--file-system', directory]);
  return timeBuild(entries / 100, store, directory, entries, 1);
}

/** Each figure is for one request, of those that both make together. */
export const measureServers = ({ store }, { entries, operations, directory }) =>
  withFilled([store, directory, entries], 2, async (openers) => {
    const serve = (count) => Promise.all(openers.map((run) => run('serve', count)));
    await serve(operations / 4);
    const start = performance.now();
    await serve(operations);
    return { value: ((performance.now() - start) * 1e6) / (2 * operations) };
  });

export const measureSharedSet = ({ store }, { entries, operations, directory }) =>
  withFilled([store, directory, entries], 2, async ([, second]) => {
    await second('setEachTurn', operations / 4);
    return { value: await second('setEachTurn', operations) };
  });
