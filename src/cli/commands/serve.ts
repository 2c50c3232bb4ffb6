import { Option, type Command } from 'commander';
import { CacheError } from '../../contract/errors.ts';
import { TIER } from '../../contract/tier-access.ts';
import type { Cache, OpenOptions } from '../../index.ts';
import { MAX_TIMER_MS } from '../../contract/limits.ts';
import { findOpeners, SERVER } from '../access/openers.ts';
import { findLog } from '../access/stored-log.ts';
import { withWritable } from '../access/writing.ts';
import { cacheCommand } from '../cache-command.ts';
import { countEntries } from '../figures.ts';
import { parseCount, parseDuration, parseSize } from '../option-values.ts';
import { printResult, type JsonOption } from '../output.ts';
import { EVICTING_POLICIES } from '../simulate/policies.ts';

const STOP_SIGNALS = ['SIGTERM', 'SIGINT'] as const;

/** `aof-cache serve` */
export function serveCommand(): Command {
  const policy = new Option('--policy <name>', 'what to evict');
  const flush = new Option('--flush <mode>', 'always: sync each write of its own');
  return cacheCommand('serve', {
    summary: 'hold the cache open, and set its limits for other processes',
    details: 'Shared openers that give no limits get these. It runs until SIGTERM or SIGINT.',
    json: 'announce readiness as JSON',
    examples: ['./data --max-entries 100000 --ttl 1h', './data --max-bytes 2GiB --flush always'],
  })
    .option('--max-entries <count>', 'the most entries to hold', parseCount)
    .option('--max-bytes <size>', 'the most bytes to hold, as in 500MB or 2GiB', parseSize)
    .option('--max-disk-bytes <size>', 'the most that the directory holds', parseSize)
    .addOption(policy.choices([...EVICTING_POLICIES, 'none']).default('adaptive'))
    .option('--ttl <duration>', 'the lifetime of entries that name none', parseDuration)
    .option('--idle <duration>', 'expire entries that go unread for this long', parseDuration)
    .addOption(flush.choices(['os', 'always']).default('os'))
    .action(serve);
}

async function serve(directory: string, options: JsonOption & OpenOptions): Promise<void> {
  const { json = false, ...settings } = options;
  // Listening from the start, so that a signal during a long replay also ends in a clean close.
  const stopped = untilStopSignal();
  const log = await findLog(directory);
  // Before opening, which would set the limits.
  const rival = (await findOpeners(log)).find(({ role }) => role === SERVER);
  if (rival !== undefined) {
    const message = `${directory} is already served by process ${rival.pid}. Stop that one first.`;
    throw new CacheError('ERR_CACHE_LOCKED', message);
  }
  const hold = async (cache: Cache): Promise<void> => {
    cache[TIER].peers?.publishStatus(SERVER);
    const entries = cache.size;
    const { pid } = process;
    const ready = `Ready: serving ${directory} as process ${pid}, with ${countEntries(entries)}.`;
    printResult({ json }, { pid, entries }, ready);
    // An open cache keeps no process alive by itself.
    const timer = setInterval(() => undefined, MAX_TIMER_MS);
    await stopped;
    clearInterval(timer);
  };
  // Expiring entries here would bypass the other openers' `beforeExpire` and listeners.
  await withWritable(log ?? { directory }, hold, { ...settings, expiry: 'lazy' });
}

/** A second signal finds no listener, and ends the process at once. */
function untilStopSignal(): Promise<void> {
  return new Promise((resolve) => {
    const stop = (): void => {
      for (const signal of STOP_SIGNALS) process.off(signal, stop);
      resolve();
    };
    for (const signal of STOP_SIGNALS) process.on(signal, stop);
  });
}
