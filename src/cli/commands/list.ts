import type { Command } from 'commander';
import { show } from '../../contract/errors.ts';
import { TIER } from '../../contract/tier-access.ts';
import type { Cache, Key } from '../../index.ts';
import { withView } from '../access/reading.ts';
import { requireLog } from '../access/stored-log.ts';
import { cacheCommand } from '../cache-command.ts';
import { tell } from '../diagnostics.ts';
import { counted } from '../figures.ts';
import { stringify } from '../json/stringify.ts';
import { formatKey } from '../keys.ts';
import { type JsonOption, printLines, terminalWidth } from '../output.ts';
import { printable } from '../printable.ts';
import { type QueryOptions, toQuery, viewOptionsFor, withQueryOptions } from '../query-options.ts';
import { entryLines } from '../transfer/entries.ts';
import type { Entry } from '../transfer/entry-line.ts';

interface Options extends JsonOption, QueryOptions {
  readonly keys?: boolean;
}

/** Only `--json` reads the value of a larger entry. */
const MAX_SHOWN_BYTES = 64 * 1024;

/** `aof-cache list` */
export function listCommand(): Command {
  const command = cacheCommand('list', {
    summary: 'print the entries that meet a query',
    details:
      'A terminal gets a table that fits its width, with the time that each entry has left. ' +
      'In a pipe or a file, each line has a key, a tab and the value. Over 64 KiB, its size stands in for it.',
    json: 'print JSON Lines, as export does',
    examples: ['./data --prefix user: --limit 100 --after user:0099', './data --tag admin --keys'],
  }).option('--keys', 'leave out the values');
  return withQueryOptions(command).action(list);
}

async function list(directory: string, options: Options): Promise<void> {
  const query = toQuery(options);
  const log = await requireLog(directory);
  if (log.isOpaque && !options.keys) {
    tell(`Listing only keys: the values use the codec ${show(log.codec?.name)}.`);
  }
  const print = async (view: Cache): Promise<void> => {
    const keys = view.keys(query);
    if (options.keys || log.isOpaque) return printLines(keyLines(keys, options));
    if (options.json) return printLines(entryLines(view, keys));
    const entries = entriesOf(keys, view);
    const width = terminalWidth();
    if (width === undefined) return printLines(plainLines(entries));
    // Measuring text takes Unicode's tables, which no other run should wait for.
    const { tableLines } = await import('../listing/table.ts');
    return printLines(tableLines(entries, width));
  };
  await withView(log, print, await viewOptionsFor(query, log));
}

function* entriesOf(keys: Iterable<Key>, view: Cache): Iterable<Entry> {
  const tier = view[TIER];
  for (const key of keys) {
    const outline = tier.outlineOf(key);
    if (outline === undefined) continue;
    const { bytes, deadline } = outline;
    const value = bytes > MAX_SHOWN_BYTES ? `<${counted(bytes, 'byte')}>` : view.peek(key);
    if (value !== undefined)
      yield { key, value, expiresAt: deadline < Infinity ? deadline : undefined };
  }
}

function* keyLines(keys: Iterable<Key>, { json }: JsonOption): Iterable<string> {
  for (const key of keys) yield json ? stringify({ key }) : formatKey(key);
}

function* plainLines(entries: Iterable<Entry>): Iterable<string> {
  for (const { key, value } of entries) yield `${formatKey(key)}\t${formatValue(value)}`;
}

function formatValue(value: unknown): string {
  return typeof value === 'string' ? printable(value) : stringify(value);
}
