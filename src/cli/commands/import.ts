import type { Command } from 'commander';
import { codeOf } from '../../contract/errors.ts';
import { assertDefaultCodec, findLog } from '../access/stored-log.ts';
import { withWritable, type Writable } from '../access/writing.ts';
import { cacheCommand } from '../cache-command.ts';
import { inContext, tell } from '../diagnostics.ts';
import { countEntries, printResult, type JsonOption } from '../output.ts';
import { withProgress } from '../progress.ts';
import { parseEntry, type Entry } from '../transfer/entry-line.ts';
import { lineError, readLines, type Line } from '../transfer/lines.ts';
import { openSource, readChunks, type Source } from '../transfer/source.ts';

/** Few enough that an owner which syncs each write answers the last one in time. */
const BATCH_ENTRIES = 256;

interface Tally {
  imported: number;
  expired: number;
}

type NumberedEntry = readonly [lineNumber: number, entry: Entry];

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
  assertDefaultCodec(await findLog(directory), 'import');
  const source = await openSource(file);
  const tally: Tally = { imported: 0, expired: 0 };
  try {
    await forEachBatch(source, 'Checking', () => Promise.resolve());
    await withWritable({ directory }, (cache) =>
      forEachBatch(source, 'Importing', (batch) => storeBatch(cache, batch, tally)),
    );
    if (tally.imported + tally.expired === 0) tell('warning: The input has no entries.');
    const skipped = tally.expired > 0 ? `, and skipped ${tally.expired} that had expired` : '';
    printResult(options, tally, `Imported ${countEntries(tally.imported)}${skipped}.`);
  } catch (error) {
    throw inContext(describeStop(tally, error), error);
  } finally {
    await source.file.close();
  }
}

function describeStop({ imported }: Tally, error: unknown): string {
  const stored = countEntries(imported);
  if (codeOf(error) === 'ERR_CACHE_OUTCOME_UNKNOWN') return `Stopped after at least ${stored}.`;
  return imported > 0 ? `Stopped after importing ${stored}.` : 'Nothing was imported.';
}

/** Reads the whole source. No more is read while `take` is busy, which bounds memory. */
function forEachBatch(
  source: Source,
  label: string,
  take: (batch: NumberedEntry[]) => Promise<void>,
): Promise<void> {
  return withProgress(label, async (progress) => {
    const chunks = readChunks(source, (bytes) => progress.update(bytes, source.size));
    for await (const lines of readLines(chunks)) {
      const entries = Array.from(lines, parseLine);
      while (entries.length > 0) await take(entries.splice(0, BATCH_ENTRIES));
    }
  });
}

function parseLine({ number, text }: Line): NumberedEntry {
  try {
    return [number, parseEntry(text)];
  } catch (error) {
    throw lineError(number, error);
  }
}

/** The writes are sent together, so that a shared owner costs one round trip for the batch. */
async function storeBatch(cache: Writable, batch: NumberedEntry[], tally: Tally): Promise<void> {
  const now = Date.now();
  const live = batch.filter(([, { expiresAt = Infinity }]) => expiresAt > now);
  tally.expired += batch.length - live.length;
  const outcomes = await Promise.allSettled(
    live.map(([, { key, value, expiresAt, tags }]) => cache.set(key, value, { expiresAt, tags })),
  );
  tally.imported += outcomes.filter(({ status }) => status === 'fulfilled').length;
  outcomes.forEach((outcome, index) => {
    if (outcome.status === 'rejected') throw lineError(live[index][0], outcome.reason);
  });
}
