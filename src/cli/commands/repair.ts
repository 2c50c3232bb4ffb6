import type { Command } from 'commander';
import { CacheError } from '../../contract/errors.ts';
import { Cache, type Recovery } from '../../index.ts';
import { BYSTANDER } from '../access/bystander.ts';
import { checkWhole } from '../access/reading.ts';
import { requireLog, type StoredLog } from '../access/stored-log.ts';
import { cacheCommand } from '../cache-command.ts';
import { countBytes, countEntries, printResult, type JsonOption } from '../output.ts';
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
  // Looking first leaves a sound log untouched, and its owner undisturbed.
  const found = await checkWhole(log);
  const {
    entries,
    damagedBytes,
    damagedFile = null,
  } = found.damagedBytes === 0 ? found : await withProgress('Repairing', () => salvage(log));
  const lines =
    damagedFile === null
      ? [`${log.path} is intact, and was left as it is.`]
      : [
          `Salvaged ${countEntries(entries)} around ${countBytes(damagedBytes)} of damage.`,
          'Values whose deletion or overwrite was lost are back.',
          `The original is kept as ${damagedFile}.`,
        ];
  printResult(options, { entries, damagedBytes, damagedFile }, lines);
}

async function salvage({ directory, path, codec, isCodecUnknown }: StoredLog): Promise<Recovery> {
  if (isCodecUnknown) {
    throw new CacheError(
      'ERR_CACHE_DAMAGED',
      `The header of ${path} is damaged, so its codec is not known. Restore a backup, or open it ` +
        "from your program with onDamage: 'salvage'.",
    );
  }
  const cache = await Cache.open(directory, { codec, onDamage: 'salvage', policy: BYSTANDER });
  await cache.close();
  return cache.recovery;
}
