import { Option, type Command } from 'commander';
import { show } from '../../contract/errors.ts';
import type { Cache, Key, Query } from '../../index.ts';
import { askOwner, withView } from '../access/reading.ts';
import { requireLog } from '../access/stored-log.ts';
import { cacheCommand } from '../cache-command.ts';
import { tell } from '../diagnostics.ts';
import { stringify } from '../json/stringify.ts';
import { formatKey, keyTypeOption, parseKey, type KeyTypeOption } from '../keys.ts';
import { parseCount, parsePattern } from '../option-values.ts';
import { printLines, type JsonOption } from '../output.ts';
import { printable } from '../printable.ts';
import { formatEntry } from '../transfer/entry-line.ts';

interface Options extends JsonOption, KeyTypeOption, Omit<Query, 'gte' | 'lt' | 'after'> {
  readonly gte?: string;
  readonly lt?: string;
  readonly after?: string;
  readonly keys?: boolean;
}

/** `aof-cache list` */
export function listCommand(): Command {
  return cacheCommand('list', {
    summary: 'print the entries that meet a query',
    details: 'Each line has a key, a tab and the value.',
    json: 'print JSON Lines, as export does',
    examples: ['./data --prefix user: --limit 100 --after user:0099', './data --tag admin --keys'],
  })
    .option('--keys', 'leave out the values')
    .option('--prefix <text>', 'string keys that start with this')
    .option('--suffix <text>', 'string keys that end with this')
    .option('--contains <text>', 'string keys that contain this')
    .option('--match <regexp>', 'string keys that match this', parsePattern)
    .option('--tag <tag>', 'entries with this tag')
    .option('--gte <key>', 'keys from this one on')
    .option('--lt <key>', 'keys before this one')
    .addOption(
      new Option('--order <order>', 'asc unless given').choices(['asc', 'desc', 'hottest']),
    )
    .option('--after <key>', 'what follows this key in that order')
    .option('--limit <count>', 'at most this many', parseCount)
    .addOption(keyTypeOption())
    .action(list);
}

async function list(directory: string, options: Options): Promise<void> {
  const query = toQuery(options);
  const log = await requireLog(directory);
  if (log.codec !== undefined && !options.keys) {
    tell(`Listing only keys: the values use the codec ${show(log.codec.name)}.`);
  }
  const lines = options.keys || log.codec !== undefined ? keyLines : entryLines;
  const isRanked = query.order === 'hottest';
  // A live owner knows of reads that the log does not.
  const ranked = isRanked ? await askOwner(log, (owner) => owner.keys(query)) : undefined;
  await withView(
    log,
    (view) => printLines(lines(ranked ?? view.keys(query), options, view)),
    isRanked && ranked === undefined ? { policy: 'adaptive' } : {},
  );
}

function toQuery(options: Options): Query {
  const { prefix, suffix, contains, match, tag, order, limit } = options;
  const [gte, lt, after] = [options.gte, options.lt, options.after].map((text) =>
    text === undefined ? undefined : parseKey(text, options),
  );
  return { prefix, suffix, contains, match, tag, gte, lt, order, after, limit };
}

function* keyLines(keys: Iterable<Key>, { json }: JsonOption): Iterable<string> {
  for (const key of keys) yield json ? stringify({ key }) : formatKey(key);
}

function* entryLines(keys: Iterable<Key>, { json }: JsonOption, view: Cache): Iterable<string> {
  for (const key of keys) {
    const info = view.inspect(key);
    if (info === undefined || info.expired) continue;
    yield json ? formatEntry({ key, ...info }) : `${formatKey(key)}\t${formatValue(info.value)}`;
  }
}

function formatValue(value: unknown): string {
  return typeof value === 'string' ? printable(value) : stringify(value);
}
