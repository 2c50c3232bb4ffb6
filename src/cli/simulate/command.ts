import { fstatSync, type BigIntStats } from 'node:fs';
import { stat, writeFile } from 'node:fs/promises';
import { Command, Option } from 'commander';
import { CacheError, ioError } from '../../contract/errors.ts';
import { tell } from '../diagnostics.ts';
import { printResult, type JsonOption } from '../output.ts';
import { withProgress } from '../progress.ts';
import { drawChart } from './chart.ts';
import { parsePolicies, parseSizes } from './flags.ts';
import { entrantsOf, EVICTING_POLICIES, type EvictingPolicy } from './policies.ts';
import { readTrace, type ReadOptions } from './read-trace.ts';
import { defaultSizes, simulate } from './replay.ts';
import { formatTable } from './table.ts';
import { TRACE_LIMITS } from './trace.ts';

interface Flags extends JsonOption, ReadOptions {
  readonly sizes?: string;
  readonly policies?: readonly EvictingPolicy[];
  readonly policy?: readonly string[];
  readonly svg?: string;
}

const HELP = `
Each line is one request: a get, and on a miss a set. Every cache starts empty.
Blank lines and the spaces around a key are ignored.

A web server's log, in the common or combined format, is recognised. Each
successful GET is a request, and its path and query are the key.

Policies: ${EVICTING_POLICIES.join(', ')}

Limits:
  ${TRACE_LIMITS.join('\n  ')}

Examples:
  aof-cache simulate keys.txt
  aof-cache simulate keys.txt.gz --sizes 1000,5000,20000 --svg hits.svg
  aof-cache simulate access.log --bytes --sizes 10MB,100MB,1GB
    aof-cache simulate keys.txt --policy ./mine.js
  cut -f 2 queries.tsv | aof-cache simulate - --policies lru,adaptive`;

/** The `simulate` command, which compares policies and sizes on a list of keys. */
export function simulateCommand(): Command {
  return new Command('simulate')
    .description('compare the hit ratios of policies and sizes on a list of keys or a web log')
    .argument('<trace>', 'one key per line or a log, plain or gzip; - is standard input')
    .option(
      '--sizes <list>',
      'numbers of entries, or with --bytes sizes such as 64MB, with commas between (default: up to 8 round sizes too small for all keys)',
    )
    .option('--bytes', "limit caches in bytes: each line is key,size, or a log's sizes count")
    .addOption(
      new Option('--format <format>', 'what the lines are (default: the first ones tell)').choices([
        'keys',
        'log',
      ]),
    )
    .option('--policies <list>', 'policies, with commas between (default: all)', parsePolicies)
    .option(
      '--policy <file>',
      'also race the policy that this module exports (repeatable)',
      (file, files?: string[]) => [...(files ?? []), file],
    )
    .option('--svg <file>', 'also draw the curves in this file')
    .option('--json', 'print JSON, with ratios from 0 to 1')
    .addHelpText('after', HELP)
    .action(run);
}

async function run(path: string, flags: Flags): Promise<void> {
  if (flags.svg !== undefined) await checkApart(path, flags.svg);
  const given = flags.sizes === undefined ? undefined : parseSizes(flags.sizes, !!flags.bytes);
  const entrants = await entrantsOf(flags.policy ?? [], flags.policies ?? EVICTING_POLICIES);
  const { trace, notes } = await withProgress('Reading', (progress) =>
    readTrace(path, flags, progress),
  );
  for (const note of notes) tell(note);
  const sizes = given ?? defaultSizes(trace);

  const simulation = await withProgress('Replaying', (progress) =>
    Promise.resolve(simulate(trace, { sizes, entrants }, progress)),
  );
  // The figures go first: they are worth having even if the chart cannot be written.
  printResult(flags, simulation, formatTable(simulation));
  if (flags.svg === undefined) return;
  await writeFile(flags.svg, drawChart(simulation)).catch((error: unknown) => {
    throw ioError('write the chart', error);
  });
}

/** A trace may have taken days to record. */
async function checkApart(tracePath: string, chartPath: string): Promise<void> {
  const statOf = (path: string): Promise<BigIntStats | undefined> =>
    stat(path, { bigint: true }).catch(() => undefined);
  const chart = await statOf(chartPath);
  if (chart?.isFile() !== true) return;
  const trace = tracePath === '-' ? fstatSync(0, { bigint: true }) : await statOf(tracePath);
  // The size too, since some file systems give every file one number.
  if (trace?.ino !== chart.ino || trace.dev !== chart.dev || trace.size !== chart.size) return;
  throw new CacheError('ERR_CACHE_OPTION', '--svg would overwrite the trace. Name another file.');
}
