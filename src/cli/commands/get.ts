import type { Command } from 'commander';
import { show } from '../../contract/errors.ts';
import { withView } from '../access/reading.ts';
import { assertKnownCodec, requireLog } from '../access/stored-log.ts';
import { cacheCommand } from '../cache-command.ts';
import { Exit, reportFinding } from '../diagnostics.ts';
import { stringify } from '../json/stringify.ts';
import { keyTypeOption, parseKey, type KeyTypeOption } from '../keys.ts';
import { printLines, type JsonOption } from '../output.ts';
import { printableLines } from '../printable.ts';

/** `aof-cache get` */
export function getCommand(): Command {
  return cacheCommand('get', {
    summary: 'print the value of a key',
    details: 'A string is printed as it is, and any other value as JSON. A miss exits with 1.',
    json: 'print a string as JSON too',
    examples: ['./data greeting', './data 42 --key-type number --json'],
  })
    .argument('<key>', 'the key')
    .addOption(keyTypeOption())
    .action(get);
}

async function get(
  directory: string,
  keyText: string,
  options: JsonOption & KeyTypeOption,
): Promise<void> {
  const key = parseKey(keyText, options);
  const log = await requireLog(directory);
  assertKnownCodec(log, 'get');
  const value = await withView(log, (view) => view.peek(key));
  if (value !== undefined) return printLines([formatValue(value, options)]);
  // A script goes by the status, and a person would be left guessing.
  const hint =
    /^-?\d/.test(keyText) && typeof key === 'string' ? ' For a number, add --key-type number.' : '';
  reportFinding(Exit.miss, process.stderr.isTTY ? `No entry for ${show(key)}.${hint}` : undefined);
}

function formatValue(value: unknown, { json }: JsonOption): string {
  if (typeof value !== 'string' || json) return stringify(value);
  return process.stdout.isTTY ? printableLines(value) : value;
}
