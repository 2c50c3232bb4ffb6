// Checks how the cache behaves at scale. Each scenario runs in a process of its own:
//
//   npm run bench:scale -- [scenario ...]
import { execFileSync } from 'node:child_process';
import { inScratchDirectory } from '../scratch.mjs';

const USUAL = [
  'expiry',
  'shrinking',
  'query',
  'compaction',
  'disk',
  'short-runs',
  'large',
  'stream',
  'compression',
  'growth',
];

/** The soak takes ten minutes, and runs only if it is named. */
const SCENARIOS = [...USUAL, 'soak'];

const names = process.argv.length > 2 ? process.argv.slice(2) : USUAL;
const unknown = names.find((name) => !SCENARIOS.includes(name));

const rounded = (value) =>
  typeof value === 'string' || Number.isInteger(value) ? value : Number(value.toPrecision(3));
const tidy = (row) => Object.fromEntries(Object.entries(row).map(([k, v]) => [k, rounded(v)]));

if (unknown !== undefined) {
  console.error(
    `Unknown scenario ${JSON.stringify(unknown)}. Choose from: ${SCENARIOS.join(', ')}.`,
  );
  process.exitCode = 2;
} else if (names.length > 1) {
  for (const name of names) {
    execFileSync(process.execPath, [import.meta.filename, name], { stdio: 'inherit' });
  }
} else {
  const { run } = await import(`./${names[0]}.mjs`);
  const rows = await inScratchDirectory(run);
  console.log(names[0]);
  console.table(rows.map(tidy));
}
