import type { Command } from 'commander';
import { basename } from '../../runtime/built-ins.ts';
import { checkWhole } from '../access/reading.ts';
import { findDamage, repairAdvice, requireLog } from '../access/stored-log.ts';
import { cacheCommand } from '../cache-command.ts';
import { Exit, reportFinding } from '../diagnostics.ts';
import { counted, countEntries } from '../figures.ts';
import { printResult, type JsonOption } from '../output.ts';
import { withProgress } from '../progress.ts';

/** `aof-cache verify` */
export function verifyCommand(): Command {
  return cacheCommand('verify', {
    summary: 'check every byte of the log',
    details: 'Changes nothing. Lists any damage by offset, and then exits with 1.',
    examples: ['./data', './data --json'],
  }).action(verify);
}

async function verify(directory: string, options: JsonOption): Promise<void> {
  const log = await requireLog(directory);
  const recovery = await checkWhole(log);
  const { entries, truncatedBytes, damagedBytes } = recovery;
  const ranges = damagedBytes > 0 ? await withProgress('Locating', () => findDamage(log)) : [];
  const damage = ranges.map(({ path, offset, bytes }) => ({ file: basename(path), offset, bytes }));

  const lines = damage.map(
    ({ file, offset, bytes }) =>
      `Damage at offset ${offset} of ${file}: ${counted(bytes, 'byte')}.`,
  );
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
