// Measures the hit ratio of every policy, on a folder of traces or on generated workloads:
//
//   npm run bench:hits -- [folder] [--markdown]
import { resolve } from 'node:path';
import { parseArgs } from 'node:util';
import * as library from '../../dist/index.mjs';
import { optimalHits } from './optimum.mjs';
import { formatTable } from './table.mjs';
import { folderCases, InputError } from './traces.mjs';
import { WORKLOADS } from './workloads.mjs';

const USAGE = 'Usage: npm run bench:hits -- [folder] [--markdown]';

/** Entries and requests. Each run turns the cache over many times. */
const GENERATED_SIZES = [
  [1000, 200_000],
  [100_000, 2_000_000],
];

/** Taken from the exports, so that a new policy is measured without being listed here. */
const POLICIES = Object.values(library)
  .filter((exported) => exported.prototype?.evict !== undefined)
  .map((Policy) => new Policy().name)
  .filter((name) => name !== 'none');

const COLUMNS = [...POLICIES, 'optimal'];

/** What a reference may call the same algorithm. */
const ALIASES = { tinylfu: ['wtinylfu', 'caffeine'] };

function* generatedCases() {
  for (const [entries, requests] of GENERATED_SIZES) {
    for (const [trace, generate] of Object.entries(WORKLOADS)) {
      yield { trace, entries, keys: generate(entries, requests) };
    }
  }
}

function hitsOf(policy, keys, maxEntries) {
  const cache = new library.Cache({ policy, maxEntries });
  for (const key of keys) if (cache.get(key) === undefined) cache.set(key, true);
  return cache.stats().hits;
}

function measure({ keys, ...row }) {
  if (process.stderr.isTTY) console.error(`${row.trace} at ${row.entries} entries`);
  const hits = POLICIES.map((policy) => hitsOf(policy, keys, row.entries));
  hits.push(optimalHits(keys, row.entries));
  return { ...row, values: hits.map((count) => (100 * count) / keys.length) };
}

function printDifferences(rows, markdown) {
  const pairs = COLUMNS.flatMap((column, index) =>
    [column, ...(ALIASES[column] ?? [])]
      .filter((theirs) => rows.some(({ reference }) => theirs in reference))
      .map((theirs) => ({ index, theirs })),
  );
  if (pairs.length === 0) return;
  const differences = rows.map((row) => ({
    ...row,
    values: pairs.map(({ index, theirs }) => row.values[index] - row.reference[theirs]),
  }));
  const columns = pairs.map(({ theirs }) => theirs);
  console.log('\nPoints above the same algorithm in reference.tsv\n');
  console.log(formatTable(columns, differences, { markdown, signed: true }));
}

function main() {
  const options = { markdown: { type: 'boolean' } };
  const { values, positionals } = parseArgs({ options, allowPositionals: true });
  if (positionals.length > 1) throw new InputError('Give one folder at most.');
  // npm runs scripts in the project's root, wherever the command was typed.
  const [folder] = positionals.map((path) => resolve(process.env.INIT_CWD ?? '.', path));
  const rows = Array.from(folder === undefined ? generatedCases() : folderCases(folder), measure);
  console.log(`Hits in percent of requests\n\n${formatTable(COLUMNS, rows, values)}`);
  const referenced = rows.filter(({ reference }) => reference !== undefined);
  printDifferences(referenced, values.markdown);
}

try {
  main();
} catch (error) {
  if (!(error instanceof InputError || error.code?.startsWith('ERR_PARSE_ARGS'))) throw error;
  console.error(`${error.message}\n${USAGE}`);
  process.exitCode = 2;
}
