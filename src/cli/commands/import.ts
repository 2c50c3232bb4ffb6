import { Readable } from 'node:stream';
import { finished } from 'node:stream/promises';
import type { Command } from 'commander';
import type { Cache } from '../../index.ts';
import { assertKnownCodec, findLog } from '../access/stored-log.ts';
import { withWritable } from '../access/writing.ts';
import { cacheCommand } from '../cache-command.ts';
import { inContext, tell } from '../diagnostics.ts';
import { countEntries } from '../figures.ts';
import { type JsonOption, printResult } from '../output.ts';
import { withProgress } from '../progress.ts';
import { readEntries } from '../transfer/entries.ts';
import type { Entry } from '../transfer/entry-line.ts';
import { readLines } from '../transfer/lines.ts';
import { openSource, readChunks, type Source } from '../transfer/source.ts';

interface Tally {
  imported: number;
  expired: number;
}

/** `aof-cache import` */
export function importCommand(): Command {
  return cacheCommand('import', {
    summary: 'store the entries in a file of JSON Lines',
    details: 'If any line is bad, nothing is imported. The cache is created if need be.',
    examples: ['./data backup.jsonl', './data - < backup.jsonl'],
  })
    .argument('<file>', 'lines like {"key":"a","value":1}, or - for standard input')
    .action(importEntries);
}

async function importEntries(directory: string, file: string, options: JsonOption): Promise<void> {
  const log = await findLog(directory);
  assertKnownCodec(log, 'import');
  const source = await openSource(file);
  const tally: Tally = { imported: 0, expired: 0 };
  try {
    await forEachEntry(source, 'Checking', (_entry, bytes) => bytes && skip(bytes));
    await withWritable(log ?? { directory }, (cache) =>
      forEachEntry(source, 'Importing', (entry, bytes) => store(cache, entry, bytes, tally)),
    );
    if (tally.imported + tally.expired === 0) tell('warning: The input has no entries.');
    const skipped = tally.expired > 0 ? `, and skipped ${tally.expired} that had expired` : '';
    printResult(options, tally, `Imported ${countEntries(tally.imported)}${skipped}.`);
  } catch (error) {
    throw inContext(describeStop(tally), error);
  } finally {
    await source.file.close();
  }
}

function describeStop({ imported }: Tally): string {
  if (imported === 0) return 'Nothing was imported.';
  return `Stopped after importing ${countEntries(imported)}.`;
}

/** Reads the whole source, a chunk at a time. */
function forEachEntry(
  source: Source,
  label: string,
  take: Parameters<typeof readEntries>[1],
): Promise<void> {
  return withProgress(label, (progress) =>
    readEntries(
      readLines(readChunks(source, (bytes) => progress.update(bytes, source.size))),
      take,
    ),
  );
}

function store(
  cache: Cache,
  { key, value, expiresAt, tags, pinned: pin }: Entry,
  bytes: AsyncIterable<Buffer> | undefined,
  tally: Tally,
): Promise<void> | undefined {
  if ((expiresAt ?? Infinity) <= Date.now()) {
    tally.expired++;
    return bytes && skip(bytes);
  }
  if (bytes)
    return cache.setStream(key, bytes, { expiresAt, tags, pin, meta: value }).then(() => {
      tally.imported++;
    });
  cache.set(key, value, { expiresAt, tags, pin });
  tally.imported++;
  return undefined;
}

function skip(bytes: AsyncIterable<Buffer>): Promise<void> {
  return finished(Readable.from(bytes, { objectMode: false }).resume());
}
