import { Command } from 'commander';
import manifest from '../../package.json' with { type: 'json' };
import { backupCommand } from './commands/backup.ts';
import { clearCommand } from './commands/clear.ts';
import { compactCommand } from './commands/compact.ts';
import { deleteCommand } from './commands/delete.ts';
import { exportCommand } from './commands/export.ts';
import { getCommand } from './commands/get.ts';
import { importCommand } from './commands/import.ts';
import { listCommand } from './commands/list.ts';
import { pingCommand } from './commands/ping.ts';
import { repairCommand } from './commands/repair.ts';
import { serveCommand } from './commands/serve.ts';
import { setCommand } from './commands/set.ts';
import { verifyCommand } from './commands/verify.ts';
import { printableLines } from './printable.ts';
import { simulateCommand } from './simulate/command.ts';
import { statsCommand } from './stats/command.ts';

const COMMANDS = [
  getCommand,
  setCommand,
  deleteCommand,
  clearCommand,
  listCommand,
  statsCommand,
  pingCommand,
  compactCommand,
  serveCommand,
  verifyCommand,
  repairCommand,
  backupCommand,
  exportCommand,
  importCommand,
  simulateCommand,
];

const EPILOGUE = `
Examples:
  aof-cache set ./data greeting hello --ttl 1h
  aof-cache list ./data --prefix user: --limit 10
  aof-cache export ./data | aof-cache import ./copy -
  aof-cache list --help

Exit status: 0 for success, 1 for a miss or damage found, 2 for an error.`;

/** The `aof-cache` command. It throws where commander would end the process. */
export function createProgram(): Command {
  const program = new Command('aof-cache')
    .description('Read, change, check and serve the cache in a directory.')
    .version(manifest.version)
    .addHelpText('after', EPILOGUE)
    .exitOverride()
    .configureOutput({
      outputError: (text, write) => write(printableLines(text.replace(/^error:/, 'aof-cache:'))),
    });
  for (const create of COMMANDS) program.addCommand(create().copyInheritedSettings(program));
  return program;
}
