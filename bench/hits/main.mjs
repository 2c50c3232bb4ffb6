// Measures the hit ratio of every policy, on a folder of traces or on generated workloads:
//
//   npm run bench:hits -- [folder [--bytes] | --margins [workload...]] [--markdown]
//
// `--margins` holds the default policy against LRU alone, on every workload at every size.
// Traces are read and replayed by the code of `aof-cache simulate`.
import { resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { measuresOf, termsOf } from '../../src/cli/simulate/measures.ts';
import { entrantsOf, EVICTING_POLICIES } from '../../src/cli/simulate/policies.ts';
import { simulate } from '../../src/cli/simulate/replay.ts';
import { traceOf } from '../../src/cli/simulate/trace.ts';
import { CacheError } from '../../src/index.ts';
import { folderCases, InputError } from './folder.mjs';
import { marginsTable } from './margins.mjs';
import { formatTable } from './table.mjs';
import { loop, phases, recency, scan, WORKLOADS, zipf } from './workloads.mjs';

const USAGE =
  'Usage: npm run bench:hits -- [folder [--bytes] | --margins [workload...]] [--markdown]';

/** Entries and requests. Each run turns the cache over many times. */
const GENERATED_SIZES = [
  [1000, 200_000],
  [100_000, 2_000_000],
];

/** What a reference may call the same algorithm. */
const ALIASES = { tinylfu: ['wtinylfu', 'caffeine'] };

/** What a reference adds to the name of a column, by what the hits are a share of. */
const SUFFIXES = { requests: '', bytes: '_bytes' };

const ENTRANTS = await entrantsOf([], EVICTING_POLICIES);

function* generatedCases() {
  for (const [size, requests] of GENERATED_SIZES) {
    for (const [name, generate] of Object.entries({ zipf, scan, loop, recency, phases })) {
      yield { trace: traceOf(name, generate(size, requests)), size };
    }
  }
}

/** A row for each kind of hit ratio. */
function measure({ trace, size, reference }) {
  if (process.stderr.isTTY) console.error(`${trace.name} at ${size}`);
  const simulation = simulate(trace, { sizes: [size], entrants: ENTRANTS });
  const terms = termsOf(simulation);
  return measuresOf(simulation).map(({ of, ratios, optimum }) => {
    const values = [...ratios[0], ...optimum].map((ratio) => 100 * ratio);
    return { of, terms, trace: trace.name, size, reference, values };
  });
}

function printTables(rows, markdown) {
  const [{ of, terms }] = rows;
  const columns = [...EVICTING_POLICIES, terms.optimum];
  console.log(`Hits in percent of ${of}\n\n${formatTable(columns, rows, { terms, markdown })}\n`);

  const referenced = rows.filter(({ reference }) => reference !== undefined);
  const pairs = columns.flatMap((column, index) =>
    [column, ...(ALIASES[column] ?? [])]
      .map((name) => ({ index, theirs: name + SUFFIXES[of] }))
      .filter(({ theirs }) => referenced.some(({ reference }) => theirs in reference)),
  );
  if (pairs.length === 0) return;
  const differences = referenced.map((row) => ({
    ...row,
    values: pairs.map(({ index, theirs }) => row.values[index] - row.reference[theirs]),
  }));
  const names = pairs.map(({ theirs }) => theirs);
  console.log('Points above the same algorithm in reference.tsv\n');
  console.log(`${formatTable(names, differences, { terms, markdown, signed: true })}\n`);
}

function printMargins(names, { bytes, markdown }) {
  if (bytes) throw new InputError('--margins has no sizes. Leave out --bytes.');
  const all = Object.keys(WORKLOADS);
  const unknown = names.find((name) => !all.includes(name));
  if (unknown) throw new InputError(`${unknown} is no workload. Choose from ${all.join(', ')}.`);
  const table = marginsTable(names.length > 0 ? names : all, markdown);
  console.log(`Points above LRU, by entries\n\n${table}`);
}

async function main() {
  const flag = { type: 'boolean' };
  const options = { markdown: flag, bytes: flag, margins: flag };
  const { values, positionals } = parseArgs({ options, allowPositionals: true });
  if (values.margins) return printMargins(positionals, values);
  if (positionals.length > 1) throw new InputError('Give one folder at most.');
  // npm runs scripts in the project's root, wherever the command was typed.
  const [folder] = positionals.map((path) => resolve(process.env.INIT_CWD ?? '.', path));
  if (values.bytes && folder === undefined) {
    throw new InputError('--bytes needs a folder: generated workloads have no sizes.');
  }
  const cases = folder === undefined ? generatedCases() : folderCases(folder, values.bytes);
  const rows = [];
  for await (const each of cases) rows.push(...measure(each));
  for (const kind of new Set(rows.map(({ of }) => of))) {
    const own = rows.filter(({ of }) => of === kind);
    printTables(own, values.markdown);
  }
}

try {
  await main();
} catch (error) {
  const isUnreadable = error instanceof CacheError && error.code === 'ERR_CACHE_IO';
  const isMisuse = error instanceof InputError || error.code?.startsWith('ERR_PARSE_ARGS');
  if (!isUnreadable && !isMisuse) throw error;
  console.error(`${error.message}\n${USAGE}`);
  process.exitCode = 2;
}
