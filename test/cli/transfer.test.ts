import { deepStrictEqual } from 'node:assert';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, it, onTestFinished } from 'vitest';
import { openShared } from '../../src/multiprocess/index.ts';
import { durableCache, openCache } from '../support/cache.ts';
import { temporaryDirectory } from '../support/directory.ts';
import { volume } from '../support/volume.ts';
import { arbitraryEntry } from './arbitrary-entry.ts';
import { cli, pipeToCli, printed } from './run.ts';

const contents = (cache) => [...cache.keys({})].map((key) => [key, cache.inspect(key)]);

describe('export and import', () => {
  it('carry arbitrary entries to a new cache', async () => {
    const { cache, directory } = await durableCache();
    for (const { key, value, ...options } of fc.sample(arbitraryEntry, volume(150, 500))) {
      cache.set(key, value, options);
    }
    await cache.flush();
    const [file, copy] = ['all.jsonl', 'copy'].map((name) => join(temporaryDirectory(), name));
    expect(await cli('export', directory, file)).toEqual(
      printed(`Exported ${cache.size} entries.\n`),
    );
    expect(await cli('import', copy, file)).toEqual(printed(`Imported ${cache.size} entries.\n`));
    deepStrictEqual(contents(await openCache(copy)), contents(cache));
  });

  it('never export over the log', async () => {
    const { cache, directory, logPath } = await durableCache();
    await cache.set('a', 1).close();
    const before = readFileSync(logPath);
    expect(await cli('export', directory, logPath)).toMatchObject({ code: 2 });
    expect(readFileSync(logPath)).toEqual(before);
  });

  it('import nothing if a late line is bad', async () => {
    const directory = join(temporaryDirectory(), 'new');
    const good = volume(4000, 20_000);
    const input = `${'{"key":"a","value":1}\n'.repeat(good)}\n{"key":"b","valu":2}`;
    expect(await pipeToCli(input, 'import', directory, '-')).toEqual({
      code: 2,
      stdout: '',
      stderr: expect.stringContaining(
        `Nothing was imported. Line ${good + 2}: Unknown field 'valu'`,
      ),
    });
    expect(existsSync(directory)).toBe(false);
  });

  it('go beside a shared opener, skip what has expired, and tell how far they came', async () => {
    const directory = temporaryDirectory();
    const owner = await openShared(directory, { maxEntries: 2, policy: 'none' });
    onTestFinished(() => owner.close());
    const saved = '\ufeff{"key":"é","value":1}\r\n{"key":"old","value":2,"expiresAt":1}\r\n';
    const first = await pipeToCli(
      Buffer.from(saved, 'utf16le'),
      'import',
      directory,
      '-',
      '--json',
    );
    expect(first).toEqual(printed('{"imported":1,"expired":1}\n'));

    const tooMany = '{"key":"b","value":1}\n{"key":"c","value":1}';
    expect(await pipeToCli(tooMany, 'import', directory, '-')).toMatchObject({
      code: 2,
      stderr: expect.stringMatching(/after importing 1 entry. Line 2: .*ERR_CACHE_FULL/),
    });
    expect(await owner.keys()).toEqual(['é', 'b']);
  });
});
