import type { Command } from 'commander';
import { show } from '../../contract/errors.ts';
import type { Cache, EntryInfo, Key } from '../../index.ts';
import { withView } from '../access/reading.ts';
import { requireLog } from '../access/stored-log.ts';
import { cacheCommand } from '../cache-command.ts';
import { tell } from '../diagnostics.ts';
import { stringify } from '../json/stringify.ts';
import { formatKey } from '../keys.ts';
import { printLines, terminalWidth, type JsonOption } from '../output.ts';
import { printable } from '../printable.ts';
import { toQuery, viewOptionsFor, withQueryOptions, type QueryOptions } from '../query-options.ts';
import { formatEntry } from '../transfer/entry-line.ts';

interface Options extends JsonOption, QueryOptions {
  readonly keys?: boolean;
}

type Listed = EntryInfo & { readonly key: Key };

/** `aof-cache list` */
export function listCommand(): Command {
  const command = cacheCommand('list', {
    summary: 'print the entries that meet a query',
    details:
      'A terminal gets a table that fits its width, with the time that each entry has left. ' +
      'In a pipe or a file, each line has a key, a tab and the whole value.',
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
    const entries = entriesOf(keys, view);
    const width = options.json ? undefined : terminalWidth();
    if (width === undefined) return printLines(entryLines(entries, options));
    // Measuring text takes Unicode's tables, which no other run should wait for.
    const { tableLines } = await import('../listing/table.ts');
    return printLines(tableLines(entries, width));
  };
  await withView(log, print, await viewOptionsFor(query, log));
}

function* entriesOf(keys: Iterable<Key>, view: Cache): Iterable<Listed> {
  for (const key of keys) {
    const info = view.inspect(key);
    if (info !== undefined && !info.expired) yield { key, ...info };
  }
}

function* keyLines(keys: Iterable<Key>, { json }: JsonOption): Iterable<string> {
  for (const key of keys) yield json ? stringify({ key }) : formatKey(key);
}

function* entryLines(entries: Iterable<Listed>, { json }: JsonOption): Iterable<string> {
  for (const entry of entries) {
    yield json ? formatEntry(entry) : `${formatKey(entry.key)}\t${formatValue(entry.value)}`;
  }
}

function formatValue(value: unknown): string {
  return typeof value === 'string' ? printable(value) : stringify(value);
}
