import { open } from 'node:fs/promises';
import { type Command, Option } from 'commander';
import { ioError } from '../../contract/errors.ts';
import { assertKnownCodec, findLog } from '../access/stored-log.ts';
import { withWritable } from '../access/writing.ts';
import { cacheCommand } from '../cache-command.ts';
import { parseJson, toValue } from '../json/parse.ts';
import { keyTypeOption, type KeyTypeOption, parseKey } from '../keys.ts';
import { collect, parseDuration } from '../option-values.ts';
import type { JsonOption } from '../output.ts';
import { metered, withProgress } from '../progress.ts';

interface Options extends JsonOption, KeyTypeOption {
  readonly ttl?: number;
  readonly tag?: string[];
  readonly file?: string;
  readonly pin?: boolean;
}

const READ_BYTES = 256 * 1024;

/** `aof-cache set` */
export function setCommand(): Command {
  return cacheCommand('set', {
    summary: 'store a value',
    details: 'The cache is created if need be.',
    json: 'read the value as JSON',
    examples: [
      './data greeting hello --ttl 1h',
      `./data user:1 '{"name":"Ada"}' --json --tag admin`,
      './data -- flag --verbose',
      './data video --file video.mp4',
    ],
  })
    .argument('<key>', 'the key')
    .argument('[value]', 'a string, or with --json any value')
    .addOption(
      new Option(
        '--file <file>',
        'store the bytes of a file, or for - of standard input',
      ).conflicts('json'),
    )
    .option('--ttl <duration>', 'expire after this long, as in 30s, 5m, 2h or 7d', parseDuration)
    .option('--tag <tag>', 'a tag for the entry; may be repeated', collect)
    .option('--pin', 'never evict the entry')
    .addOption(keyTypeOption())
    .action(set);
}

async function set(
  directory: string,
  keyText: string,
  valueText: string | undefined,
  options: Options,
  command: Command,
): Promise<void> {
  const { ttl, tag: tags, pin, file } = options;
  if (valueText === undefined && file === undefined)
    command.error("error: missing required argument 'value', or --file");
  if (valueText !== undefined && file !== undefined)
    command.error('error: give a value or --file, not both');
  const key = parseKey(keyText, options);
  const value = options.json ? toValue(parseJson(valueText as string)) : valueText;
  const log = await findLog(directory);
  assertKnownCodec(log, 'set');
  // First, so that a mistyped name creates no cache.
  const input = file === undefined ? undefined : await openInput(file);
  await withWritable(log ?? { directory }, async (cache) => {
    if (input === undefined) cache.set(key, value, { ttl, tags, pin });
    else
      await withProgress('Storing', (progress) =>
        cache.setStream(key, metered(input.chunks, progress, input.size), { ttl, tags, pin }),
      );
  });
}

/** A pipe has no size. */
async function openInput(
  path: string,
): Promise<{ chunks: AsyncIterable<Uint8Array>; size?: number }> {
  if (path === '-') return { chunks: process.stdin };
  try {
    const file = await open(path);
    const stats = await file.stat();
    if (!stats.isDirectory())
      return { chunks: file.createReadStream({ highWaterMark: READ_BYTES }), size: stats.size };
    await file.close();
    throw new Error('it is a directory');
  } catch (error) {
    throw ioError(`read ${path}`, error);
  }
}
