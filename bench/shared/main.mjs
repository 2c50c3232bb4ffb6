// Races a client of the multi-process cache against node-redis, each with its server in another
// process behind a Unix socket, and times a takeover and a fleet's invalidation. Needs redis-server on the path.
//
//   npm run bench:shared -- [--quick]
import { describeMachine } from '../race/machine.mjs';
import { makeData, PIPELINE_DEPTH as depth, timeGet, timeSet } from './calls.mjs';
import { timeInvalidations } from './invalidation.mjs';
import { redisVersion } from './redis.mjs';
import { formatInvalidations, formatRace, formatTakeover } from './report.mjs';
import { runRounds, withStores } from './rounds.mjs';
import { timeTakeover } from './takeover.mjs';

const USAGE = 'Usage: npm run bench:shared -- [--quick]';

const FULL = { entries: 100_000, rounds: 5 };
const QUICK = { entries: 10_000, rounds: 1 };

const TAKEOVER_AIM_MS = 500;

/** Writes cost more, so they race on this part of the entries to keep the run short. */
const WRITTEN_SHARE = 0.2;

/** `share` is the part of the keys that one sample uses; the slower calls get fewer. */
const READS = [
  { title: `get, ${depth} in a pipeline`, time: timeGet, depth, share: 1, isTarget: true },
  { title: 'get, one at a time', time: timeGet, depth: 1, share: 0.03 },
];
const WRITES = [
  { title: `set, ${depth} in a pipeline, logged by both`, time: timeSet, depth, share: 1 },
];

function race(workloads, data, { rounds, durable }) {
  return withStores(data, { durable }, async (stores) => {
    for (const { time, depth, share, ...labels } of workloads) {
      const calls = Math.round(share * data.keys.length);
      const measure = (store, round) => time(store, data, { calls, depth, round });
      console.log(`\n${formatRace(labels, await runRounds(stores, rounds, measure))}`);
    }
  });
}

async function run({ entries, rounds }, version) {
  console.log(`${describeMachine()}, redis-server ${version}`);
  const kind =
    rounds === 1 ? 'One round: a check, not a measurement' : `Medians of ${rounds} rounds`;
  console.log(`${entries.toLocaleString('en-US')} entries. ${kind}.`);
  const data = makeData(entries);
  await race(READS, data, { rounds, durable: false });
  await race(WRITES, makeData(entries * WRITTEN_SHARE), { rounds, durable: true });
  const takeovers = [];
  while (takeovers.length < rounds) takeovers.push(await timeTakeover(data));
  console.log(`\n${formatTakeover(takeovers, TAKEOVER_AIM_MS)}`);
  console.log(`\n${formatInvalidations(await timeInvalidations(200 * rounds))}`);
}

function refuse(message) {
  console.error(message);
  process.exitCode = 2;
}

const flags = process.argv.slice(2);
const version = redisVersion();
if (flags.some((flag) => flag !== '--quick')) refuse(USAGE);
else if (version === undefined) refuse('This benchmark needs redis-server on the path.');
else await run(flags.length > 0 ? QUICK : FULL, version);
