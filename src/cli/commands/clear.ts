import type { Command } from 'commander';
import { requireLog } from '../access/stored-log.ts';
import { withWritable } from '../access/writing.ts';
import { cacheCommand } from '../cache-command.ts';
import { countEntries } from '../figures.ts';
import { printResult, type JsonOption } from '../output.ts';

/** `aof-cache clear` */
export function clearCommand(): Command {
  return cacheCommand('clear', {
    summary: 'remove every entry',
    details: 'Their bytes stay in the log until it is compacted.',
    examples: ['./data'],
  }).action(clear);
}

async function clear(directory: string, options: JsonOption): Promise<void> {
  const deleted = await withWritable(await requireLog(directory), (cache) => {
    const { size } = cache;
    cache.clear();
    return size;
  });
  printResult(options, { deleted }, `Deleted ${countEntries(deleted)}.`);
}
