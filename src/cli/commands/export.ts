import type { Command } from 'commander';
import { withView } from '../access/reading.ts';
import { assertKnownCodec, requireLog } from '../access/stored-log.ts';
import { cacheCommand } from '../cache-command.ts';
import { countEntries } from '../figures.ts';
import { inChunks, type JsonOption, type Lines, printLines, printResult } from '../output.ts';
import { withProgress } from '../progress.ts';
import { saveChunks } from '../transfer/destination.ts';
import { entryLines } from '../transfer/entries.ts';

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
  const write = (lines: Lines): Promise<void> =>
    file === '-' ? printLines(lines) : saveChunks(file, inChunks(lines), log.path);
  let exported = 0;
  await withView(log, (view) => {
    // A progress line would get in among lines that go to the same terminal.
    if (file === '-' && process.stdout.isTTY) return write(entryLines(view, view.keys()));
    const total = view.size;
    return withProgress('Exporting', (progress) =>
      write(entryLines(view, view.keys(), () => progress.update(++exported, total))),
    );
  });
  if (file !== '-') printResult(options, { exported }, `Exported ${countEntries(exported)}.`);
}
