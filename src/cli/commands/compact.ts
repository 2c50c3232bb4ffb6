import type { Command } from 'commander';
import { askOwner } from '../access/reading.ts';
import { requireLog } from '../access/stored-log.ts';
import { withWritable, type Writable } from '../access/writing.ts';
import { cacheCommand } from '../cache-command.ts';
import { countBytes, printResult, type JsonOption } from '../output.ts';
import { withProgress } from '../progress.ts';

/** `aof-cache compact` */
export function compactCommand(): Command {
  return cacheCommand('compact', {
    summary: 'rewrite the log without its dead records',
    details: 'This needs free space for one copy of the live data.',
    examples: ['./data'],
  }).action(compact);
}

async function compact(directory: string, options: JsonOption): Promise<void> {
  const log = await requireLog(directory);
  // A rewrite may take any time, so an owner that hangs has to be found out first.
  await askOwner(log, (owner) => owner.ping());
  // A rewrite keeps only the running policy's state, and most logs have that of the default.
  const settings = { timeout: Infinity, compaction: false, policy: 'adaptive' } as const;
  const sizes = await withWritable(log, rewrite, settings);
  const [before, after] = [sizes.bytesBefore, sizes.bytesAfter].map(countBytes);
  printResult(options, sizes, `Compacted the log from ${before} to ${after}.`);
}

async function rewrite(cache: Writable): Promise<{ bytesBefore: number; bytesAfter: number }> {
  const bytesBefore = (await cache.stats()).logBytes;
  await withProgress('Compacting', () => cache.compact());
  return { bytesBefore, bytesAfter: (await cache.stats()).logBytes };
}
