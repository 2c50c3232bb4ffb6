import type { Command } from 'commander';
import { sumCounts } from '../../contract/tier-access.ts';
import type { Cache, CacheStats } from '../../index.ts';
import { findOpeners } from '../access/openers.ts';
import { withView } from '../access/reading.ts';
import { requireLog } from '../access/stored-log.ts';
import { cacheCommand } from '../cache-command.ts';
import { printResult, type JsonOption } from '../output.ts';

/** `aof-cache stats` */
export function statsCommand(): Command {
  return cacheCommand('stats', {
    summary: 'print sizes and counts',
    details:
      'Hits, evictions and the like are the sums over the live shared openers, if there are any.',
    examples: ['./data', './data --json'],
  }).action(printStats);
}

async function printStats(directory: string, options: JsonOption): Promise<void> {
  const log = await requireLog(directory);
  // Whoever may only read the directory cannot ask who has it open, and still gets the sizes.
  const openers = await findOpeners(log).catch(() => []);
  const stats = {
    ...(await withView(log, readSizes)),
    ...(openers.length > 0 && sumCounts(openers)),
  };
  const rows = Object.entries(stats);
  const width = Math.max(...rows.map(([name]) => name.length));
  const lines = rows.map(([name, value]) => `${name.padEnd(width)}  ${Number(value.toFixed(4))}`);
  printResult(options, stats, lines);
}

/** The other figures of a view would describe this command, not the cache. */
function readSizes(view: Cache): Partial<CacheStats> {
  const { entries, bytes, logBytes } = view.stats();
  return { entries, bytes, logBytes };
}
