// The options by which `list` and `delete` select entries.

import { setTimeout as sleep } from 'node:timers/promises';
import { Option, type Command } from 'commander';
import type { OpenOptions, Query } from '../index.ts';
import { findOpeners, policyOf } from './access/openers.ts';
import type { StoredLog } from './access/stored-log.ts';
import { keyTypeOption, parseKey, type KeyTypeOption } from './keys.ts';
import { parseCount, parsePattern } from './option-values.ts';

/** Openers log their reads four times a second. */
const READS_LAG_MS = 500;

/** The values of the options that {@link withQueryOptions} adds. */
export interface QueryOptions extends KeyTypeOption, Omit<Query, 'gte' | 'lt' | 'after' | 'match'> {
  readonly match?: RegExp;
  readonly gte?: string;
  readonly lt?: string;
  readonly after?: string;
}

/** Gives `command` an option for each part of a query. */
export function withQueryOptions(command: Command): Command {
  return command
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
    .addOption(keyTypeOption());
}

/** The query that `options` stand for. */
export function toQuery(options: QueryOptions): Query {
  const { prefix, suffix, contains, match, tag, order, limit } = options;
  const [gte, lt, after] = [options.gte, options.lt, options.after].map((text) =>
    text === undefined ? undefined : parseKey(text, options),
  );
  return { prefix, suffix, contains, match, tag, gte, lt, order, after, limit };
}

/** The options of a view that answers `query` as the live openers would. */
export async function viewOptionsFor(query: Query, log: StoredLog): Promise<OpenOptions> {
  if (query.order !== 'hottest') return {};
  const openers = await findOpeners(log);
  if (openers.length > 0) await sleep(READS_LAG_MS);
  return { policy: policyOf(openers) ?? 'adaptive' };
}
