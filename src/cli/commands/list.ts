import { setTimeout as sleep } from 'node:timers/promises';
import { Option, type Command } from 'commander';
import { show } from '../../contract/errors.ts';
import type { Cache, Key, OpenOptions, Query } from '../../index.ts';
import { findOpeners, policyOf } from '../access/openers.ts';
import { withView } from '../access/reading.ts';
import { requireLog, type StoredLog } from '../access/stored-log.ts';
import { cacheCommand } from '../cache-command.ts';
import { tell } from '../diagnostics.ts';
import { stringify } from '../json/stringify.ts';
import { formatKey, keyTypeOption, parseKey, type KeyTypeOption } from '../keys.ts';
import { parseCount, parsePattern } from '../option-values.ts';
import { printLines, type JsonOption } from '../output.ts';
import { printable } from '../printable.ts';
import { formatEntry } from '../transfer/entry-line.ts';

/** Openers log their reads four times a second. */
const READS_LAG_MS = 500;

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
  if (log.isOpaque && !options.keys) {
    tell(`Listing only keys: the values use the codec ${show(log.codec?.name)}.`);
  }
  const lines = options.keys || log.isOpaque ? keyLines : entryLines;
  const settings = query.order === 'hottest' ? await forRanking(log) : {};
  await withView(log, (view) => printLines(lines(view.keys(query), options, view)), settings);
}

/** The options of a view that ranks the entries as the live openers do. */
async function forRanking(log: StoredLog): Promise<OpenOptions> {
  const openers = await findOpeners(log);
  if (openers.length > 0) await sleep(READS_LAG_MS);
  return { policy: policyOf(openers) ?? 'adaptive' };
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
