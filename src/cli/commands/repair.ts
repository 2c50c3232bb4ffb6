import type { Command } from 'commander';
import { CacheError, codeOf, show } from '../../contract/errors.ts';
import { Cache, type Recovery } from '../../index.ts';
import { BYSTANDER } from '../access/bystander.ts';
import { checkWhole } from '../access/reading.ts';
import { assertChangeable, requireLog, type StoredLog } from '../access/stored-log.ts';
import { withWritable } from '../access/writing.ts';
import { cacheCommand } from '../cache-command.ts';
import { counted, countEntries } from '../figures.ts';
import { type JsonOption, printResult } from '../output.ts';
import { withProgress } from '../progress.ts';

/** `aof-cache repair` */
export function repairCommand(): Command {
  return cacheCommand('repair', {
    summary: 'salvage a damaged log, and keep the original',
    details: 'Every intact record is kept, so deleted or overwritten values may return.',
    examples: ['./data'],
  }).action(repair);
}

async function repair(directory: string, options: JsonOption): Promise<void> {
  const log = await requireLog(directory);
  // Checking first leaves a sound log untouched, and its openers undisturbed.
  const found = await checkWhole(log);
  const salvaged =
    found.damagedBytes === 0 ? undefined : await withProgress('Repairing', () => salvage(log));
  // Salvage may bring back entries whose blobs are damaged too.
  const left = salvaged === undefined ? found : await checkWhole(log);
  const { blobs } = left;
  const keys = blobs.flatMap(({ key }) => (key === undefined ? [] : [key]));
  // Opening drops those whose file is missing, which is no news by then.
  if (keys.length > 0) await withWritable(log, (cache) => cache.deleteMany(keys));
  const entries = left.entries - blobs.length;
  const damagedBytes = blobs.reduce((sum, { bytes }) => sum + bytes, salvaged?.damagedBytes ?? 0);
  const damagedFile = salvaged?.damagedFile ?? null;
  const lines = [
    ...(damagedBytes === 0 ? [`${log.path} is intact, and was left as it is.`] : []),
    ...(salvaged
      ? [
          `Salvaged ${countEntries(entries)} around ${counted(salvaged.damagedBytes, 'byte')} of damage.`,
          'Values whose deletion or overwrite was lost are back.',
        ]
      : []),
    ...(damagedFile === null ? [] : [`The original is kept as ${damagedFile}.`]),
    ...keys.map((key) => `Deleted ${show(key)}, whose value is lost.`),
  ];
  printResult(options, { entries, damagedBytes, damagedFile }, lines);
}

async function salvage(log: StoredLog): Promise<Recovery> {
  const { directory, path, codec, isCodecUnknown } = log;
  assertChangeable(log);
  if (isCodecUnknown) {
    throw new CacheError(
      'ERR_CACHE_DAMAGED',
      `The header of ${path} is damaged, so its codec is not known. Restore a backup, or open it ` +
        "from your program with onDamage: 'salvage'.",
    );
  }
  // Exclusively, since running programs must not see values return that they have deleted.
  const settings = { codec, onDamage: 'salvage', policy: BYSTANDER } as const;
  const cache = await Cache.open(directory, settings).catch((cause: unknown) => {
    if (codeOf(cause) !== 'ERR_CACHE_LOCKED') throw cause;
    const message = `${directory} is in use, so nothing was changed. Stop the programs that have it open, and repair it then.`;
    throw new CacheError('ERR_CACHE_LOCKED', message, { cause });
  });
  await cache.close();
  return cache.recovery;
}
