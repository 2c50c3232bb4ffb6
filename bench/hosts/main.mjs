// Races the adapters against the other stores of their hosts.
//
//   npm run bench:hosts -- [keyv] [undici] [--quick]
import { spawnSync } from 'node:child_process';
import { describeMachine } from '../race/machine.mjs';
import { race } from './race.mjs';

const USAGE = 'Usage: npm run bench:hosts -- [keyv] [undici] [--quick]';
const HOSTS = ['keyv', 'undici'];

const FULL = { entries: 10_000, rounds: 5 };
const QUICK = { entries: 1000, rounds: 1 };

const hasSqlite = () =>
  import('node:sqlite').then(
    () => true,
    () => false,
  );

/** undici's SQLite store is built on `node:sqlite`. Both contenders then run under the newer Node. */
function runUnderNewerNode(args) {
  const node = ['exec', '--yes', '--package=node@22', '--', 'node', '--no-warnings'];
  const { status } = spawnSync('npm', [...node, import.meta.filename, ...args], {
    shell: process.platform === 'win32',
    stdio: 'inherit',
  });
  if (status !== 0) process.exitCode = status ?? 1;
}

async function run(host, flags) {
  if (host === 'undici' && !(await hasSqlite())) return runUnderNewerNode([host, ...flags]);
  const { entries, rounds } = flags.length > 0 ? QUICK : FULL;
  const kind =
    rounds === 1 ? 'One round: a check, not a measurement' : `Medians of ${rounds} rounds`;
  console.log(`${describeMachine()}\n${entries.toLocaleString('en-US')} entries. ${kind}.\n`);
  const { STORES, JOBS } = await import(`./${host}.mjs`);
  await race(STORES, JOBS, { entries, rounds });
}

const args = process.argv.slice(2);
const named = args.filter((arg) => HOSTS.includes(arg));
const flags = args.filter((arg) => arg === '--quick');
if (named.length + flags.length < args.length) {
  console.error(USAGE);
  process.exitCode = 2;
} else {
  for (const host of named.length > 0 ? named : HOSTS) await run(host, flags);
}
