import type { Command } from 'commander';
import { askOwner } from '../access/reading.ts';
import { requireLog } from '../access/stored-log.ts';
import { cacheCommand } from '../cache-command.ts';
import { Exit, reportFinding } from '../diagnostics.ts';
import { printResult, type JsonOption } from '../output.ts';

/** `aof-cache ping` */
export function pingCommand(): Command {
  return cacheCommand('ping', {
    summary: 'check that a shared owner answers',
    details: 'Exits with 1 if the cache has no shared owner.',
    examples: ['./data'],
  }).action(ping);
}

async function ping(directory: string, options: JsonOption): Promise<void> {
  const pid = await askOwner(await requireLog(directory), (owner) => owner.ping());
  if (pid === undefined) {
    printResult(options, { pid: null }, `${directory} has no shared owner.`);
    reportFinding(Exit.miss);
  } else {
    printResult(options, { pid }, `The owner, process ${pid}, answers.`);
  }
}
