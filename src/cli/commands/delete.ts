import type { Command } from 'commander';
import { requireLog } from '../access/stored-log.ts';
import { withWritable } from '../access/writing.ts';
import { cacheCommand } from '../cache-command.ts';
import { Exit, reportFinding } from '../diagnostics.ts';
import { keyTypeOption, parseKey, type KeyTypeOption } from '../keys.ts';
import { countEntries, printResult, type JsonOption } from '../output.ts';

/** `aof-cache delete` */
export function deleteCommand(): Command {
  return cacheCommand('delete', {
    summary: 'remove entries by key',
    details: 'Exits with 1 if none of the keys had an entry.',
    examples: ['./data user:1 user:2', './data 00ff --key-type bytes'],
  })
    .argument('<key...>', 'the keys')
    .addOption(keyTypeOption())
    .action(deleteKeys);
}

async function deleteKeys(
  directory: string,
  keyTexts: string[],
  options: JsonOption & KeyTypeOption,
): Promise<void> {
  const keys = keyTexts.map((text) => parseKey(text, options));
  const log = await requireLog(directory);
  const deleted = await withWritable(log, (cache) => cache.deleteMany(keys));
  printResult(options, { deleted }, `Deleted ${countEntries(deleted)}.`);
  if (deleted === 0) reportFinding(Exit.miss);
}
