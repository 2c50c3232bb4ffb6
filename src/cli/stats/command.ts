import type { Command } from 'commander';
import { sumCounts, TIER } from '../../contract/tier-access.ts';
import type { Cache } from '../../index.ts';
import { findOpeners } from '../access/openers.ts';
import { withView } from '../access/reading.ts';
import { requireLog } from '../access/stored-log.ts';
import { cacheCommand } from '../cache-command.ts';
import { stringify } from '../json/stringify.ts';
import { printLines, type JsonOption } from '../output.ts';
import { takeInventory } from './inventory.ts';
import { reportLines, type Report } from './report.ts';

/** `aof-cache stats` */
export function statsCommand(): Command {
  return cacheCommand('stats', {
    summary: 'print sizes, counts, the codec, expiry, tags and the largest entries',
    details:
      'Hits, evictions and the like are the sums over the live shared openers, if there are any.',
    examples: ['./data', './data --json'],
  }).action(printStats);
}

async function printStats(directory: string, { json }: JsonOption): Promise<void> {
  const log = await requireLog(directory);
  // Whoever may only read the directory cannot ask who has it open, and still gets the rest.
  const openers = await findOpeners(log).catch(() => []);
  const now = Date.now();
  const read = (view: Cache): Report => {
    // The other figures of a view would describe this command, not the cache.
    const { entries, bytes, logBytes, diskBytes } = view.stats();
    return {
      figures: {
        entries,
        bytes,
        logBytes,
        diskBytes,
        ...(openers.length > 0 && sumCounts(openers)),
      },
      codec: log.isCodecUnknown ? null : view[TIER].codec.name,
      ...takeInventory(view, now),
    };
  };
  // With the clock stopped, nothing expires between one count and the next.
  const report = await withView(log, read, { clock: () => now });
  const { figures, ...details } = report;
  await printLines(json ? [stringify({ ...figures, ...details })] : reportLines(report));
}
