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
    summary: 'rid the log of its dead records',
    details: 'It goes a segment at a time, and so needs little free space.',
    examples: ['./data'],
  }).action(compact);
}

async function compact(directory: string, options: JsonOption): Promise<void> {
  const log = await requireLog(directory);
  const sizes = await withWritable(log, compactAndMeasure, { compaction: false });
  const [before, after] = [counted(sizes.bytesBefore, 'byte'), counted(sizes.bytesAfter, 'byte')];
  printResult(options, sizes, `Compacted the log from ${before} to ${after}.`);
}

async function compactAndMeasure(
  cache: Cache,
): Promise<{ bytesBefore: number; bytesAfter: number }> {
  const bytesBefore = cache.stats().logBytes;
  await withProgress('Compacting', () => cache.compact());
  return { bytesBefore, bytesAfter: cache.stats().logBytes };
}
