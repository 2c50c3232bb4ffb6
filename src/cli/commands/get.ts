import { Readable } from 'node:stream';
import type { Command } from 'commander';
import type { Cache } from '../../index.ts';
import { CacheError, show } from '../../contract/errors.ts';
import type { Key } from '../../contract/key.ts';
import type { CacheStream } from '../../contract/stream.ts';
import { TIER } from '../../contract/tier-access.ts';
import { isUint8Array } from '../../runtime/built-ins.ts';
import { withView } from '../access/reading.ts';
import { assertKnownCodec, requireLog } from '../access/stored-log.ts';
import { cacheCommand } from '../cache-command.ts';
import { Exit, reportFinding } from '../diagnostics.ts';
import { counted } from '../figures.ts';
import { stringify } from '../json/stringify.ts';
import { keyTypeOption, type KeyTypeOption, parseKey } from '../keys.ts';
import { type JsonOption, printChunks, printLines } from '../output.ts';
import { printableLines } from '../printable.ts';
import { metered, withProgress } from '../progress.ts';
import { saveChunks } from '../transfer/destination.ts';

interface Options extends JsonOption, KeyTypeOption {
  readonly output?: string;
}

/** More bytes make longer JSON than a string can be. */
const MAX_PRINTED_BYTES = 380 * 1024 * 1024;

/** `aof-cache get` */
export function getCommand(): Command {
  return cacheCommand('get', {
    summary: 'print the value of a key',
    details: 'A string is printed as it is, and any other value as JSON. A miss exits with 1.',
    json: 'print a string as JSON too',
    examples: [
      './data greeting',
      './data 42 --key-type number --json',
      './data video --output video.mp4',
    ],
  })
    .argument('<key>', 'the key')
    .option(
      '--output <file>',
      'write it to a file, or for - to standard output, and bytes as they are',
    )
    .addOption(keyTypeOption())
    .action(get);
}

async function get(directory: string, keyText: string, options: Options): Promise<void> {
  const key = parseKey(keyText, options);
  const log = await requireLog(directory);
  assertKnownCodec(log, 'get');
  const { output } = options;
  const isFound = await withView(log, (view) =>
    output === undefined
      ? print(view, key, options)
      : save(view, key, { ...options, output }, log.path),
  );
  if (isFound) return;
  // A script goes by the status, and a person would be left guessing.
  const hint =
    /^-?\d/.test(keyText) && typeof key === 'string' ? ' For a number, add --key-type number.' : '';
  reportFinding(Exit.miss, process.stderr.isTTY ? `No entry for ${show(key)}.${hint}` : undefined);
}

async function print(view: Cache, key: Key, options: Options): Promise<boolean> {
  const { storedAs = 'value', bytes = 0 } = view[TIER].outlineOf(key) ?? {};
  if (storedAs !== 'value' && bytes > MAX_PRINTED_BYTES)
    throw new CacheError(
      'ERR_CACHE_TOO_LARGE',
      `${show(key)} holds ${counted(bytes, 'byte')}, too many to print as JSON. Use --output.`,
    );
  const value = view.peek(key);
  if (value !== undefined) await printLines([formatValue(value, options)]);
  return value !== undefined;
}

async function save(
  view: Cache,
  key: Key,
  { output, json }: Options & { output: string },
  logPath: string,
): Promise<boolean> {
  const isRaw = (view[TIER].outlineOf(key)?.storedAs ?? 'value') !== 'value';
  const found = isRaw ? view.getStream(key) : view.peek(key);
  if (found === undefined) return false;
  const bytes =
    isRaw || isUint8Array(found)
      ? found
      : typeof found === 'string' && !json
        ? found
        : stringify(found);
  if (output === '-' && process.stdout.isTTY)
    throw new CacheError(
      'ERR_CACHE_OPTION',
      'Bytes could garble a terminal. Name a file after --output, or use a pipe.',
    );
  await withProgress('Writing', (progress) => {
    const chunks = isRaw
      ? metered(bytes as CacheStream, progress, (bytes as CacheStream).size)
      : Readable.from([bytes]);
    return output === '-' ? printChunks(chunks) : saveChunks(output, chunks, logPath);
  });
  return true;
}

function formatValue(value: unknown, { json }: JsonOption): string {
  if (typeof value !== 'string' || json) return stringify(value);
  return process.stdout.isTTY ? printableLines(value) : value;
}
