import { deepStrictEqual } from 'node:assert';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { builtImport } from './built.ts';

const RACERS = 8;
const ONE_WINNER = [...Array(RACERS - 1).fill('ERR_CACHE_LOCKED'), 'held'];

/** A module that tries to lock the directory in `argv[1]` for each line it reads, and answers. */
export const contenderSource = () => `
  import { createInterface } from 'node:readline';
  import { acquireLock } from ${builtImport('src/aof/locking/lock.ts')};
  console.log('ready');
  for await (const _ of createInterface({ input: process.stdin })) {
    console.log(await acquireLock(process.argv[1]).then(() => 'held', (error) => error.code));
  }
`;

function startContender(directory) {
  const child = spawn(
    process.execPath,
    ['--input-type=module', '--eval', contenderSource(), directory],
    { stdio: ['pipe', 'pipe', 'inherit'] },
  );
  const exited = once(child, 'exit');
  const answers = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
  // A contender that crashed shows as the answer 'died', which says more than EPIPE.
  child.stdin.on('error', () => {});
  const answer = async () => (await answers.next()).value ?? 'died';
  return {
    ready: answer(),
    contend: () => (child.stdin.write('\n'), answer()),
    kill: () => (child.kill('SIGKILL'), exited),
  };
}

/**
 * In each round, kills the lock's owner and has eight processes race for it. Throws unless exactly
 * one wins every time. Resolves to the number of rounds run.
 */
export async function raceForLock(rounds) {
  const directory = mkdtempSync(join(tmpdir(), 'aof-cache-'));
  const racers = Array.from({ length: RACERS }, () => startContender(directory));
  let owner = startContender(directory);
  let round = 0;
  try {
    await owner.ready;
    deepStrictEqual(await owner.contend(), 'held');
    while (round < rounds) {
      round++;
      await Promise.all([owner.kill(), ...racers.map((racer) => racer.ready)]);
      const answers = await Promise.all(racers.map((racer) => racer.contend()));
      deepStrictEqual(answers.toSorted(), ONE_WINNER, `Round ${round}: ${answers.join(', ')}`);
      [owner] = racers.splice(answers.indexOf('held'), 1, startContender(directory));
    }
    return round;
  } finally {
    await Promise.all([owner, ...racers].map((contender) => contender.kill()));
    rmSync(directory, { recursive: true, force: true });
  }
}
