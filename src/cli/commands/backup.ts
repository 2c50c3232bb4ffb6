import { dirname, sep } from 'node:path';
import { type Command, InvalidArgumentError } from 'commander';
import fsExtra from 'fs-extra';
import { ioError } from '../../contract/errors.ts';
import { withRawView } from '../access/reading.ts';
import { requireLog } from '../access/stored-log.ts';
import { cacheCommand } from '../cache-command.ts';
import { counted, countEntries } from '../figures.ts';
import { printResult, type JsonOption } from '../output.ts';
import { withProgress } from '../progress.ts';

const OWNER_ONLY_DIRECTORY = 0o700;

/** `aof-cache backup` */
export function backupCommand(): Command {
  return cacheCommand('backup', {
    summary: 'copy the log as it is now, while programs go on writing',
    details: 'To restore it, put the file in an empty directory as cache.aof.',
    examples: ['./data monday.aof', './data ./copy/cache.aof'],
  })
    .argument('<file>', 'where the copy goes; its directory is created if need be', fileName)
    .action(backup);
}

function fileName(path: string): string {
  if (!path.endsWith('/') && !path.endsWith(sep)) return path;
  throw new InvalidArgumentError(
    'That names a directory. Add the name of a file, such as cache.aof.',
  );
}

async function backup(directory: string, file: string, options: JsonOption): Promise<void> {
  const log = await requireLog(directory);
  const entries = await withRawView(log, async (view) => {
    await fsExtra.ensureDir(dirname(file), OWNER_ONLY_DIRECTORY).catch((error: unknown) => {
      throw ioError(`create the directory of ${file}`, error);
    });
    const { size } = view;
    await withProgress('Copying', () => view.backup(file));
    return size;
  });
  const { size: bytes } = await fsExtra.stat(file);
  const done = `Copied ${countEntries(entries)}, ${counted(bytes, 'byte')}, to ${file}.`;
  printResult(options, { entries, bytes }, done);
}
