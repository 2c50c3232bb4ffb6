import type { Command } from 'commander';
import { findOpeners } from '../access/openers.ts';
import { requireLog } from '../access/stored-log.ts';
import { cacheCommand } from '../cache-command.ts';
import { Exit, reportFinding } from '../diagnostics.ts';
import { printResult, type JsonOption } from '../output.ts';

/** `aof-cache ping` */
export function pingCommand(): Command {
  return cacheCommand('ping', {
    summary: 'name a process that has the cache open shared',
    details: 'That of serve, if it runs. Exits with 1 if there is none.',
    examples: ['./data'],
  }).action(ping);
}

async function ping(directory: string, options: JsonOption): Promise<void> {
  const pid = (await findOpeners(await requireLog(directory))).at(0)?.pid;
  if (pid === undefined) {
    printResult(options, { pid: null }, `${directory} has no shared opener.`);
    reportFinding(Exit.miss);
  } else {
    printResult(options, { pid }, `An opener, process ${pid}, is running.`);
  }
}
