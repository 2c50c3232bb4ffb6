import type { Command } from 'commander';
import { assertKnownCodec, findLog } from '../access/stored-log.ts';
import { withWritable } from '../access/writing.ts';
import { cacheCommand } from '../cache-command.ts';
import { parseJson, toValue } from '../json/parse.ts';
import { keyTypeOption, parseKey, type KeyTypeOption } from '../keys.ts';
import { collect, parseDuration } from '../option-values.ts';
import type { JsonOption } from '../output.ts';

interface Options extends JsonOption, KeyTypeOption {
  readonly ttl?: number;
  readonly tag?: string[];
}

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
    ],
  })
    .argument('<key>', 'the key')
    .argument('<value>', 'a string, or with --json any value')
    .option('--ttl <duration>', 'expire after this long, as in 30s, 5m, 2h or 7d', parseDuration)
    .option('--tag <tag>', 'a tag for the entry; may be repeated', collect)
    .addOption(keyTypeOption())
    .action(set);
}

async function set(
  directory: string,
  keyText: string,
  valueText: string,
  options: Options,
): Promise<void> {
  const key = parseKey(keyText, options);
  const value = options.json ? toValue(parseJson(valueText)) : valueText;
  const log = await findLog(directory);
  assertKnownCodec(log, 'set');
  const { ttl, tag: tags } = options;
  await withWritable(log ?? { directory }, (cache) => cache.set(key, value, { ttl, tags }));
}
