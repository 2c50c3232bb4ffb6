import type { Command } from 'commander';
import { CacheError, messageOf, show } from '../../contract/errors.ts';
import type { Cache } from '../../index.ts';
import { withView } from '../access/reading.ts';
import { assertKnownCodec, requireLog } from '../access/stored-log.ts';
import { cacheCommand } from '../cache-command.ts';
import { countEntries } from '../figures.ts';
import { printLines, printResult, type JsonOption } from '../output.ts';
import { withProgress } from '../progress.ts';
import { saveLines } from '../transfer/destination.ts';
import { formatEntry, type Entry } from '../transfer/entry-line.ts';

/** `aof-cache export` */
export function exportCommand(): Command {
  return cacheCommand('export', {
    summary: 'write every entry as JSON Lines',
    details: 'Types, deadlines and tags are kept.',
    json: 'with a file, print the result as JSON',
    examples: ['./data backup.jsonl', './data | gzip > backup.jsonl.gz'],
  })
    .argument('[file]', 'the file to write, or - for standard output', '-')
    .action(exportEntries);
}

async function exportEntries(directory: string, file: string, options: JsonOption): Promise<void> {
  const log = await requireLog(directory);
  assertKnownCodec(log, 'export');
  const write = (lines: Iterable<string>): Promise<void> =>
    file === '-' ? printLines(lines) : saveLines(file, lines, log.path);
  let exported = 0;
  await withView(log, (view) => {
    // A progress line would get in among lines that go to the same terminal.
    if (file === '-' && process.stdout.isTTY) return write(entryLines(view));
    const total = view.size;
    return withProgress('Exporting', (progress) =>
      write(entryLines(view, () => progress.update(++exported, total))),
    );
  });
  if (file !== '-') printResult(options, { exported }, `Exported ${countEntries(exported)}.`);
}

function* entryLines(view: Cache, onEntry?: () => void): Iterable<string> {
  for (const key of view.keys()) {
    const info = view.inspect(key);
    if (info === undefined || info.expired) continue;
    yield toLine({ key, ...info });
    onEntry?.();
  }
}

/** The largest values make a line longer than a string can be. */
function toLine(entry: Entry): string {
  try {
    return formatEntry(entry);
  } catch (cause) {
    const message = `Could not export ${show(entry.key)}: ${messageOf(cause)}.`;
    throw new CacheError('ERR_CACHE_TOO_LARGE', message, { cause });
  }
}
