import { realpath, writeFile } from 'node:fs/promises';
import { Command } from 'commander';
import { CacheError, ioError } from '../../contract/errors.ts';
import { printResult, type JsonOption } from '../output.ts';
import { withProgress } from '../progress.ts';
import { drawChart } from './chart.ts';
import { parsePolicies, parseSizes } from './flags.ts';
import { EVICTING_POLICIES, type EvictingPolicy } from './policies.ts';
import { defaultSizes, simulate } from './replay.ts';
import { formatTable } from './table.ts';
import { readTrace, TRACE_LIMITS } from './trace.ts';

interface Flags extends JsonOption {
  readonly sizes?: readonly number[];
  readonly policies?: readonly EvictingPolicy[];
  readonly svg?: string;
}

const HELP = `
Each line is one request: a get, and on a miss a set. Every cache starts empty.
Blank lines and the spaces around a key are ignored.

Policies: ${EVICTING_POLICIES.join(', ')}

Limits:
  ${TRACE_LIMITS.join('\n  ')}

Examples:
  aof-cache simulate keys.txt
  aof-cache simulate keys.txt.gz --sizes 1000,5000,20000 --svg hits.svg
  awk '{ print $7 }' access.log | aof-cache simulate - --policies lru,adaptive`;

/** The `simulate` command, which compares policies and sizes on a list of keys. */
export function simulateCommand(): Command {
  return new Command('simulate')
    .description('compare the hit ratios of policies and sizes on a list of keys')
    .argument('<trace>', 'a file with one key per line, plain or gzip, or - for standard input')
    .option(
      '--sizes <list>',
      'numbers of entries, with commas between (default: up to 8 round sizes below the number of distinct keys)',
      parseSizes,
    )
    .option('--policies <list>', 'policies, with commas between (default: all)', parsePolicies)
    .option('--svg <file>', 'also draw the curves in this file')
    .option('--json', 'print JSON, with ratios from 0 to 1')
    .addHelpText('after', HELP)
    .action(run);
}

async function run(path: string, flags: Flags): Promise<void> {
  if (flags.svg !== undefined) await checkApart(path, flags.svg);
  const trace = await withProgress('Reading', (progress) => readTrace(path, progress));
  const { sizes = defaultSizes(trace.keys.length), policies = EVICTING_POLICIES } = flags;
  const simulation = await withProgress('Replaying', (progress) =>
    Promise.resolve(simulate(trace, { sizes, policies }, progress)),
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
  const [trace, chart] = await Promise.all(
    [tracePath, chartPath].map((path) => realpath(path).catch(() => undefined)),
  );
  if (trace === undefined || trace !== chart) return;
  throw new CacheError('ERR_CACHE_OPTION', '--svg would overwrite the trace. Name another file.');
}
