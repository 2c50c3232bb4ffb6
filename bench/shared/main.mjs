// Races a shared cache against lmdb and better-sqlite3, each open in four processes, and times a
// fleet's invalidation if redis-server is on the path.
//
//   npm run bench:shared -- [--quick]
import { describeMachine } from '../race/machine.mjs';
import { timeInvalidations } from './invalidation.mjs';
import { runRounds, withContenders } from './race.mjs';
import { redisVersion } from './redis.mjs';
import { formatInvalidations, formatMix, formatRace } from './report.mjs';

const USAGE = 'Usage: npm run bench:shared -- [--quick]';

const FULL = { entries: 100_000, rounds: 5 };
const QUICK = { entries: 10_000, rounds: 1 };

/** These run in the second opener, while the others are idle. */
const ALONE = [
  ['one get in each turn of the event loop, of 5,000 hot keys', 'getEachTurn', 50_000],
  ['the same in a loop', 'getInLoop', 300_000],
  ['one set in each turn', 'setEachTurn', 10_000],
];

const TOGETHER = [
  ['four processes, 95% reads, one call a turn', 20_000, 0.05],
  ['four processes, all writes, one call a turn', 4000, 1],
];

async function timeTogether(openers, calls, writeShare) {
  const start = performance.now();
  const longest = await Promise.all(openers.map((run) => run('mix', calls, writeShare)));
  const ns = ((performance.now() - start) * 1e6) / (calls * openers.length);
  return { ns, longestMs: Math.max(...longest) };
}

async function run({ entries, rounds }) {
  const kind =
    rounds === 1 ? 'One round: a check, not a measurement' : `Medians of ${rounds} rounds`;
  console.log(`${describeMachine()}\n${entries.toLocaleString('en-US')} entries. ${kind}.`);
  await withContenders(entries, async (contenders) => {
    for (const [title, ...job] of ALONE) {
      const rows = await runRounds(contenders, rounds, (openers) => openers[1](...job));
      console.log(`\n${formatRace(title, rows)}`);
    }
    for (const [title, ...mix] of TOGETHER) {
      const rows = await runRounds(contenders, rounds, (openers) => timeTogether(openers, ...mix));
      console.log(`\n${formatMix(title, rows)}`);
    }
  });
  if (redisVersion() === undefined) console.log('\nInvalidations are left out: no redis-server.');
  else console.log(`\n${formatInvalidations(await timeInvalidations(200 * rounds))}`);
}

const flags = process.argv.slice(2);
if (flags.every((flag) => flag === '--quick')) {
  await run(flags.length > 0 ? QUICK : FULL);
} else {
  console.error(USAGE);
  process.exitCode = 2;
}
