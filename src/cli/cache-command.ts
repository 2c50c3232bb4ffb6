import { Command } from 'commander';
import { nodeSystem } from '../aof/platform/node-system.ts';
import { latestVersionIn } from '../aof/versions.ts';

/** How a command presents itself in the help. */
export interface CommandHelp {
  readonly summary: string;
  /** What the command's own help adds to the summary. */
  readonly details?: string;
  /** What follows the command's name in each example. */
  readonly examples: readonly string[];
  /** What `--json` does, if it does not print the result. */
  readonly json?: string;
}

/** Starts a command of the form `aof-cache NAME DIRECTORY ... [--json]`. */
export function cacheCommand(name: string, help: CommandHelp): Command {
  const { summary, details = '', examples, json = 'print the result as JSON' } = help;
  const lines = examples.map((example) => `  aof-cache ${name} ${example}`);
  return new Command(name)
    .summary(summary)
    .description(`${summary[0].toUpperCase()}${summary.slice(1)}. ${details}`.trim())
    .argument('<directory>', 'the directory of the cache', (path: string) =>
      latestVersionIn(nodeSystem.files, path),
    )
    .option('--json', json)
    .addHelpText('after', `\nExamples:\n${lines.join('\n')}`);
}
