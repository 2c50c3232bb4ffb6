import type { Command } from 'commander';
import type { Cache } from '../../index.ts';
import { requireLog } from '../access/stored-log.ts';
import { withWritable } from '../access/writing.ts';
import { cacheCommand } from '../cache-command.ts';
import { counted } from '../figures.ts';
import { printResult, type JsonOption } from '../output.ts';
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
  const sizes = await withWritable(log, rewrite, { compaction: false });
  const [before, after] = [counted(sizes.bytesBefore, 'byte'), counted(sizes.bytesAfter, 'byte')];
  printResult(options, sizes, `Compacted the log from ${before} to ${after}.`);
}

async function rewrite(cache: Cache): Promise<{ bytesBefore: number; bytesAfter: number }> {
  const bytesBefore = cache.stats().logBytes;
  await withProgress('Compacting', () => cache.compact());
  return { bytesBefore, bytesAfter: cache.stats().logBytes };
}
