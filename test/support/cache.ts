import { join } from 'node:path';
import { expect, onTestFinished, vi } from 'vitest';
import { Cache } from '../../src/index.ts';
import { temporaryDirectory } from './directory.ts';
import { ownWarnings } from './warnings.ts';

export const FLUSH_MODES = ['always', 'os', 'interval'] as const;

/** Opens a cache that is closed when the test ends. */
export async function openCache(directory, options = {}) {
  const cache = await Cache.open(directory, options);
  // The test may have broken the disk or the directory on purpose.
  onTestFinished(() => cache.close().catch(() => {}));
  return cache;
}

/** A cache in a new directory. `reopen` closes it and opens it again, with any changed options. */
export async function durableCache(options = {}) {
  const directory = temporaryDirectory();
  let cache = await openCache(directory, options);
  async function reopen(changes = {}) {
    await cache.close();
    return (cache = await openCache(directory, { ...options, ...changes }));
  }
  return { cache, directory, logPath: join(directory, 'cache.aof'), reopen };
}

/** Matches a `CacheError` with `code`, whose message contains or matches `message`. */
export function cacheError(code, message: string | RegExp = '') {
  const text =
    typeof message === 'string' ? expect.stringContaining(message) : expect.stringMatching(message);
  return expect.objectContaining({ name: 'CacheError', code, message: text });
}

/** Collects the first argument of each `event`. */
export function record(cache, event) {
  const seen = [];
  cache.on(event, (argument) => seen.push(argument));
  return seen;
}

/** Collects process warnings, instead of printing them, until the test ends. */
export function captureWarnings() {
  const warnings = [];
  const collect = ownWarnings((each) => warnings.push(each));
  const spy = vi.spyOn(process, 'emitWarning').mockImplementation(collect);
  onTestFinished(() => spy.mockRestore());
  return warnings;
}
