import { basename, dirname, relative } from 'node:path';
import type { Command } from 'commander';
import { show } from '../../contract/errors.ts';
import { checkWhole } from '../access/reading.ts';
import { findDamage, repairAdvice, requireLog } from '../access/stored-log.ts';
import { cacheCommand } from '../cache-command.ts';
import { Exit, reportFinding } from '../diagnostics.ts';
import { counted, countEntries } from '../figures.ts';
import { type JsonOption, printResult } from '../output.ts';
import { withProgress } from '../progress.ts';

/** `aof-cache verify` */
export function verifyCommand(): Command {
  return cacheCommand('verify', {
    summary: 'check every byte of the log and of the large values',
    details: 'Changes nothing. Lists any damage by offset, and then exits with 1.',
    examples: ['./data', './data --json'],
  }).action(verify);
}

async function verify(directory: string, options: JsonOption): Promise<void> {
  const log = await requireLog(directory);
  const recovery = await checkWhole(log);
  const { truncatedBytes, blobs } = recovery;
  const entries = recovery.entries - blobs.length;
  const damagedBytes = blobs.reduce((sum, { bytes }) => sum + bytes, recovery.damagedBytes);
  const ranges =
    recovery.damagedBytes > 0 ? await withProgress('Locating', () => findDamage(log)) : [];
  const damage = ranges.map(({ path, offset, bytes }) => ({ file: basename(path), offset, bytes }));

  const lines = damage.map(
    ({ file, offset, bytes }) =>
      `Damage at offset ${offset} of ${file}: ${counted(bytes, 'byte')}.`,
  );
  for (const { key, path, offset, bytes } of blobs) {
    const file = relative(dirname(log.path), path);
    damage.push({ file, offset: offset ?? 0, bytes });
    lines.push(
      `${offset === undefined ? `${file} is missing` : `Damage at offset ${offset} of ${file}`}: the value of ${show(key)}.`,
    );
  }
  if (truncatedBytes > 0) {
    lines.push(
      `An unfinished write of ${counted(truncatedBytes, 'byte')} ends the log; it is harmless.`,
    );
  }
  const verdict =
    damagedBytes > 0
      ? `is damaged, which leaves ${countEntries(entries)} certain. ${repairAdvice(directory)}`
      : `is intact and holds ${countEntries(entries)}.`;
  const result = { entries, truncatedBytes, damagedBytes, damage };
  printResult(options, result, [...lines, `${log.path} ${verdict}`]);
  if (damagedBytes > 0) reportFinding(Exit.damage);
}
