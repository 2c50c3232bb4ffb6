import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import manifest from '../../package.json' with { type: 'json' };
import { FifoPolicy } from '../../src/index.ts';
import { openShared } from '../../src/multiprocess/index.ts';
import { durableCache, openCache } from '../support/cache.ts';
import { temporaryDirectory } from '../support/directory.ts';
import { flipBit } from '../support/log-bytes.ts';
import { inTurn, volume } from '../support/volume.ts';
import { cli, cliProcess, printed, startCli } from './run.ts';

/** An error: one line on standard error, and so no stack trace. */
const failed = (text) => ({
  code: 2,
  stdout: '',
  stderr: expect.stringMatching(new RegExp(`^aof-cache: .*${text}.*\n$`)),
});

describe('the program', () => {
  it('has help and a version, and refuses a bad option', async () => {
    const [help, version, bad] = await Promise.all([
      cli('--help'),
      cliProcess('--version'),
      cliProcess('list', '.', '--limit', '\x1b'),
    ]);
    expect(help).toEqual(printed(expect.stringMatching(/simulate.*Examples:/s)));
    expect(version).toEqual(printed(`${manifest.version}\n`));
    expect(bad).toEqual(failed("--limit.*'\\\\u001b'"));
  });

  it('is quiet when its reader leaves', async () => {
    const { cache, directory } = await durableCache();
    for (let key = 0; key < volume(500, 5000); key++) cache.set(key, 'x'.repeat(1000));
    await cache.flush();
    const { child, exited } = startCli('export', directory);
    await once(child.stdout, 'data');
    child.stdout.destroy();
    expect(await exited).toMatchObject({ code: 0, stderr: '' });
  });
});

describe('with no opener', () => {
  it('creates no cache to read or delete from', async () => {
    const parent = temporaryDirectory();
    const outcomes = await Promise.all([cli('get', join(parent, 'a'), 'k'), cli('clear', parent)]);
    expect(outcomes).toEqual([failed('no cache in'), failed('no cache in')]);
    expect(readdirSync(parent)).toEqual([]);
  });

  it('creates a cache to set a typed key, a lifetime and tags', async () => {
    const directory = join(temporaryDirectory(), 'new');
    const flags = '--json --key-type bigint --ttl 1h --tag a --tag b'.split(' ');
    expect(await cliProcess('set', directory, '7', '{"$Set":[1]}', ...flags)).toEqual(printed(''));
    const cache = await openCache(directory);
    expect(cache.inspect(7n)).toMatchObject({ value: new Set([1]), tags: ['a', 'b'] });
    expect(cache.remainingTtl(7n)).toBeCloseTo(3_600_000, -6);
  });

  it('leaves the eviction order that a program has saved', async () => {
    const { cache, directory, reopen } = await durableCache({ policy: 'lru' });
    cache.set('a', 1).set('b', 2).set('c', 3).get('a');
    await cache.close();
    expect(await cli('delete', directory, 'c', 'd')).toEqual(printed('Deleted 1 entry.\n'));
    expect([...(await reopen()).keys({ order: 'hottest' })]).toEqual(['a', 'b']);
  });

  it('works on keys, but not values, under a custom codec', async () => {
    const codec = { name: 'text', encode: (text) => Buffer.from(text), decode: String };
    const { cache, directory, reopen } = await durableCache({ codec });
    await cache.set('a', 'stale').set('a', 'new').close();
    const [get, list] = await Promise.all([cli('get', directory, 'a'), cli('list', directory)]);
    expect(get).toEqual(failed("codec 'text'"));
    expect(list).toEqual({ code: 0, stdout: 'a\n', stderr: expect.stringContaining('only keys') });
    const sizes = JSON.parse((await cli('compact', directory, '--json')).stdout);
    expect(sizes.bytesAfter).toBeGreaterThan(0);
    const reopened = await reopen();
    expect([...reopened]).toEqual([['a', 'new']]);
    expect(readFileSync(join(directory, 'cache.aof')).includes('stale')).toBe(false);
  });

  it("reads and writes values under the codec 'json'", async () => {
    const { cache, directory, reopen } = await durableCache({ codec: 'json' });
    await cache.set('a', { at: new URL('https://example.com/') }).close();
    expect(await cli('get', directory, 'a')).toEqual(printed('{"at":"https://example.com/"}\n'));
    expect((await cli('list', directory)).stdout).toContain('example.com');
    expect(await cli('set', directory, 'b', 'text')).toEqual(printed(''));
    expect((await reopen()).get('b')).toBe('text');
  });

  it('reports damage, refuses to write over it, and repairs it', async () => {
    const { cache, directory, logPath, reopen } = await durableCache({ flush: 'always' });
    await cache.set('a', 'first').set('b', 'broken').set('c', 'last').close();
    flipBit(logPath, 'broken');
    const original = readFileSync(logPath);

    const [verify, list, set] = await Promise.all([
      cliProcess('verify', directory, '--json'),
      cli('list', directory),
      cli('set', directory, 'd', 'x'),
    ]);
    const [{ offset, bytes }] = JSON.parse(verify.stdout).damage;
    expect(original.subarray(offset, offset + bytes).includes('croken')).toBe(true);
    expect(verify).toMatchObject({ code: 1, stderr: '' });
    expect(list).toEqual({ ...failed('repair'), code: 1, stdout: 'c\tlast\n' });
    expect(set).toEqual(failed('repair.*ERR_CACHE_DAMAGED'));

    const repair = await cli('repair', directory, '--json');
    expect(repair).toMatchObject({ code: 0, stderr: '' });
    expect(readFileSync(JSON.parse(repair.stdout).damagedFile)).toEqual(original);
    expect([...(await reopen({ onDamage: 'throw' })).keys()]).toEqual(['a', 'c']);
  });
});

describe('beside an exclusive opener', () => {
  it('reads without changing anything, and cannot write', async () => {
    const { cache, directory, logPath } = await durableCache();
    cache.set('text', 'a\n\x1b').set('u:\n', 'a\tb').set('u:1', [1n]).set('u:2', 2).set('u:3', 3);
    await cache.flush();
    const before = readFileSync(logPath);
    const outcomes = await Promise.all([
      cli('get', directory, 'text'),
      cli('get', directory, 'absent'),
      cli('list', directory, ...'--prefix u: --order desc --after u:2 --limit 2'.split(' ')),
      cli('verify', directory),
      cli('ping', directory, '--json'),
      cli('delete', directory, 'text'),
    ]);
    expect(outcomes).toEqual([
      printed('a\n\x1b\n'),
      { ...printed(''), code: 1 },
      printed('u:1\t[{"$BigInt":"1"}]\nu:\\n\ta\\tb\n'),
      printed(`${logPath} is intact and holds 5 entries.\n`),
      { ...printed('{"pid":null}\n'), code: 1 },
      failed('openShared.*ERR_CACHE_LOCKED'),
    ]);
    expect(readFileSync(logPath)).toEqual(before);
  });
});

describe('beside shared openers', () => {
  async function opener(directory, options) {
    const cache = await openShared(directory, options);
    onTestFinished(() => cache.close());
    return cache;
  }

  it('writes, and tells what only they know', async () => {
    const directory = temporaryDirectory();
    const [first, second] = [
      await opener(directory, { policy: 'lru' }),
      await opener(directory, { policy: 'lru' }),
    ];
    await Promise.all([first.set('a', 1), first.set('b', 2), first.get('a'), second.get('c')]);
    const [stats, hottest, ping] = await Promise.all([
      cliProcess('stats', directory, '--json'),
      cli('list', directory, '--order', 'hottest', '--keys'),
      cli('ping', directory, '--json'),
    ]);
    expect(JSON.parse(stats.stdout)).toMatchObject({ entries: 2, hits: 1, misses: 1 });
    expect(hottest).toEqual(printed('a\nb\n'));
    expect(ping).toEqual(printed(`{"pid":${process.pid}}\n`));
    expect(await cli('compact', directory)).toMatchObject({ code: 0, stderr: '' });
    expect(await cli('clear', directory)).toEqual(printed('Deleted 2 entries.\n'));
    expect(await first.keys()).toEqual([]);
  });

  it.each([
    ['a built-in policy', () => 'fifo'],
    ['a custom one', () => Object.assign(new FifoPolicy(), { name: 'mine' })],
  ])('keeps to their limits and lifetimes, under %s', async (_, policy) => {
    const directory = temporaryDirectory();
    const cache = await opener(directory, { maxEntries: 2, ttl: '1h', policy: policy() });
    await cache.setMany(Object.entries({ a: 1, b: 2 }));
    expect(await cli('set', directory, 'c', 'x')).toEqual(printed(''));
    expect(await cache.keys({})).toEqual(['b', 'c']);
    expect(await cache.remainingTtl('c')).toBeCloseTo(3_600_000, -6);
  });

  it('repairs nothing under them', async () => {
    const directory = temporaryDirectory();
    const cache = await opener(directory, { flush: 'always' });
    for (const value of ['broken', 'last']) await cache.set(value.length, value);
    flipBit(join(directory, 'cache.aof'), 'broken');
    expect(await cli('repair', directory)).toEqual(failed('Stop the programs.*ERR_CACHE_LOCKED'));
  });

  it('names serve while it runs, of which there is only one', async () => {
    const directory = temporaryDirectory();
    const cache = await opener(directory);
    const server = startCli('serve', directory, '--max-entries', '2');
    await server.nextLine();
    const { pid } = server.child;
    expect(
      await Promise.all([
        cli('ping', directory, '--json'),
        cliProcess('serve', directory, '--max-entries', '1'),
      ]),
    ).toEqual([printed(`{"pid":${pid}}\n`), failed(`already served by process ${pid}`)]);
    for (const key of 'abc') await cache.set(key, 1);
    expect(await cache.keys()).toHaveLength(2);
    await Promise.all([server.kill(), cache.close()]);
    expect(await cli('ping', directory, '--json')).toEqual({
      ...printed('{"pid":null}\n'),
      code: 1,
    });
  });
});

describe('backup', () => {
  it('copies a cache that is in use, but not onto itself', async () => {
    const { cache, directory, logPath } = await durableCache({ flush: 'os' });
    cache.set('a', 1);
    const copy = join(temporaryDirectory(), 'copy');
    expect(
      await Promise.all([
        cli('backup', directory, join(copy, 'cache.aof')),
        cli('backup', directory, logPath),
      ]),
    ).toEqual([printed(expect.stringContaining('Copied 1 entry')), failed('own log')]);
    expect([...(await openCache(copy))]).toEqual([['a', 1]]);
  });

  it('refuses the name of a directory, and writes nothing', async () => {
    const { directory } = await durableCache();
    const parent = temporaryDirectory();
    expect(await cli('backup', directory, `${parent}/copy/`)).toEqual(failed('names a directory'));
    expect(readdirSync(parent)).toEqual([]);
  });
});

describe('serve', () => {
  it.each(inTurn(['SIGTERM', 'SIGINT'], 0))(
    'applies its limits, and closes on %s',
    async (signal) => {
      const directory = join(temporaryDirectory(), 'new');
      const server = startCli(
        'serve',
        directory,
        '--max-entries',
        '1',
        '--policy',
        'fifo',
        '--json',
      );
      expect(JSON.parse(await server.nextLine())).toEqual({ pid: server.child.pid, entries: 0 });
      const client = await openShared(directory);
      await Promise.all([client.set('a', 1), client.set('b', 2), client.close()]);
      expect(await server.kill(signal)).toMatchObject({ code: 0, stderr: '' });
      expect([...(await openCache(directory))]).toEqual([['b', 2]]);
    },
  );
});
