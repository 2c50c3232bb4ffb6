import type { Command } from 'commander';
import { CacheError } from '../../contract/errors.ts';
import type { Query } from '../../index.ts';
import { withRawView } from '../access/reading.ts';
import { requireLog, type StoredLog } from '../access/stored-log.ts';
import { withWritable } from '../access/writing.ts';
import { cacheCommand } from '../cache-command.ts';
import { Exit, reportFinding } from '../diagnostics.ts';
import { countEntries } from '../figures.ts';
import { parseKey } from '../keys.ts';
import { printResult, type JsonOption } from '../output.ts';
import { toQuery, viewOptionsFor, withQueryOptions, type QueryOptions } from '../query-options.ts';

/** The source of a `RegExp` that was made of no text. */
const EMPTY_PATTERN = new RegExp('').source;

/** `aof-cache delete` */
export function deleteCommand(): Command {
  const command = cacheCommand('delete', {
    summary: 'remove entries by key, or those that meet a query',
    details:
      'With the options of a query, it removes what list shows for them. ' +
      'Exits with 1 if nothing was removed.',
    examples: ['./data user:1 user:2', './data 00ff --key-type bytes', './data --tag drafts'],
  }).argument('[key...]', 'the keys, unless there is a query');
  return withQueryOptions(command).action(deleteEntries);
}

async function deleteEntries(
  directory: string,
  keyTexts: string[],
  options: JsonOption & QueryOptions,
): Promise<void> {
  const keys = keyTexts.map((text) => parseKey(text, options));
  const query = toQuery(options);
  checkIntent(keys.length > 0, query, options);
  const log = await requireLog(directory);
  const deleted = await (keys.length > 0
    ? withWritable(log, (cache) => cache.deleteMany(keys))
    : deleteWhere(log, query));
  printResult(options, { deleted }, `Deleted ${countEntries(deleted)}.`);
  if (deleted === 0) reportFinding(Exit.miss);
}

/** In a script, a variable that is not set leaves no key, or an empty filter, which selects all. */
function checkIntent(hasKeys: boolean, query: Query, options: QueryOptions): void {
  const parts = (Object.keys(query) as (keyof Query)[]).filter((part) => query[part] !== undefined);
  if (hasKeys && parts.length > 0) throw refusal(`Give keys or --${parts[0]}, not both.`);
  if (!hasKeys && parts.every((part) => part === 'order')) {
    throw refusal('Give a key, or a filter such as --prefix or --tag. "clear" removes everything.');
  }
  const empty = parts.find((part) =>
    part === 'match' ? options.match?.source === EMPTY_PATTERN : options[part] === '',
  );
  if (empty !== undefined) throw refusal(`--${empty} is empty. Give it text, or leave it out.`);
}

function refusal(advice: string): Error {
  return new CacheError('ERR_CACHE_OPTION', `Nothing was deleted. ${advice}`);
}

async function deleteWhere(log: StoredLog, query: Query): Promise<number> {
  if (query.order !== 'hottest') return withWritable(log, (cache) => cache.deleteWhere(query));
  // A command that opens the cache to write has no ranking of its own. It refuses a damaged log, so
  // the view need not report damage.
  const settings = await viewOptionsFor(query, log);
  const keys = await withRawView(log, (view) => [...view.keys(query)], settings);
  return withWritable(log, (cache) => cache.deleteMany(keys));
}
