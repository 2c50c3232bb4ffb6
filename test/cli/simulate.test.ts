import { linkSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { Cache } from '../../src/index.ts';
import { BUILT_IN_POLICIES } from '../../src/policies/built-in.ts';
import { temporaryDirectory } from '../support/directory.ts';
import { isFullVolume, volume } from '../support/volume.ts';
import { pipeToCli } from './run.ts';

/** With room for two, LRU keeps `é` and hits twice; FIFO evicts it for `c` and hits once. */
const TEXT = 'é\nb b\né\nc\né\n';
const SMALL = ['--sizes', '2,3', '--policies', 'lru,fifo'];

const simulate = (args, input: string | Buffer = '') => pipeToCli(input, 'simulate', ...args);

async function report(args, input?) {
  const { code, stdout, stderr } = await simulate([...args, '--json'], input);
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  return JSON.parse(stdout);
}

async function expectRefusal(args, input, message) {
  const { code, stdout, stderr } = await simulate(args, input);
  expect(stderr).toMatch(message);
  expect(stderr).not.toMatch(/^\s+at /m);
  expect({ code, stdout }).toEqual({ code: 2, stdout: '' });
}

function saved(content, name = 'keys.txt') {
  const path = join(temporaryDirectory(), name);
  writeFileSync(path, content);
  return path;
}

describe('results', () => {
  test('the table has a row for each size and marks the best policy', async () => {
    const { code, stdout } = await simulate(['-', ...SMALL], TEXT);
    expect(code).toBe(0);
    expect(stdout).toContain('5 requests for 3 distinct keys. With room for all, 40.00% would hit');
    expect(stdout).toMatch(
      /entries +lru +fifo +optimal\n +2 +40\.00\* +20\.00 +40\.00\n +3 +40\.00 +40\.00 +40\.00\n/,
    );
  });

  test('every evicting policy has the hits of a cache that is given the same keys', async () => {
    const keys = Array.from(
      { length: volume(3000, 70_000) },
      (_, i) => `ключ:${(i * i) % (1 + (i % 997))}`,
    );
    const { results } = await report([saved(keys.join('\n')), '--sizes', '50']);
    const policies = Object.keys(BUILT_IN_POLICIES).filter((name) => name !== 'none');
    const expected = policies.map((policy) => {
      const cache = new Cache({ policy, maxEntries: 50 });
      for (const key of keys) if (cache.get(key) === undefined) cache.set(key, true);
      const { hits } = cache.stats();
      return { entries: 50, policy, hits, hitRatio: hits / keys.length };
    });
    expect(results).toEqual(expected);
  });

  test.each([
    [1, [1]],
    [10, [1, 2, 5]],
    [3000, [10, 20, 50, 100, 200, 500, 1000, 2000]],
  ])('the default sizes for %i distinct keys are %j', async (length, sizes) => {
    const input = Array.from({ length: 2 * length }, (_, i) => i % length).join('\n');
    expect(await report(['-', '--policies', 'lru'], input)).toMatchObject({ sizes });
  });

  test('sizes are sorted, and repeats in either list dropped', async () => {
    const found = await report(['-', '--sizes', '10, 9,10', '--policies', 'LRU,lru'], TEXT);
    expect(found).toMatchObject({ sizes: [9, 10], policies: ['lru'] });
  });

  test('--bytes gives ratios of requests and of bytes, and stores nothing too large', async () => {
    const input = 'a,600\nb,300\na,600\nhuge,2000\nc,400\nb,300\nhuge,2000\n';
    const args = ['-', '--bytes', '--sizes', '1kB', '--policies', 'lru'];
    expect(await report(args, input)).toMatchObject({
      requestedBytes: 6200,
      distinctBytes: 3300,
      results: [{ bytes: 1000, hits: 1, hitBytes: 600, byteHitRatio: 600 / 6200 }],
      optimum: [{ bytes: 1000, hits: 2, hitBytes: 900 }],
    });
    expect((await simulate(args, input)).stdout).toMatch(
      /of requests\nbytes +lru +bound\n 1 kB +14\.29 +28\.57\n\n.*of bytes\n.*\n 1 kB +9\.68 +14\.52\n/,
    );
  });

  test("a log's leftovers are told on standard error, apart from the result", async () => {
    const input = ['GET', 'PUT'].map((verb) => `h - - [now] "${verb} /" 200 5\n`).join('');
    const { stdout, stderr } = await simulate(['-', '--json'], input);
    expect(JSON.parse(stdout).requests).toBe(1);
    expect(stderr).toContain('Left out 1 request');
  });

  test('a trace without a repeated key gets a hint', async () => {
    expect((await simulate(['-'], '12:00 a\n12:01 a\n')).stdout).toContain('No key comes twice');
  });
});

describe('input', () => {
  const utf16 = Buffer.from(`\ufeff${TEXT}`, 'utf16le');

  test.each([
    ['gzip', gzipSync(TEXT)],
    ['a byte-order mark', `\ufeff${TEXT}`],
    ['UTF-16LE', utf16],
    ['UTF-16BE', Buffer.from(utf16).swap16()],
    ['UTF-16 in gzip', gzipSync(utf16)],
    ['CRLF', TEXT.replaceAll('\n', '\r\n')],
    ['blank lines, spaces and no last line feed', '\n é\nb b\n\n \t\né\t\nc\né'],
  ])('reads a file with %s', async (_, content) => {
    const { results, ...counts } = await report([saved(content), ...SMALL]);
    expect(counts).toMatchObject({ requests: 5, distinctKeys: 3, maxHitRatio: 0.4 });
    expect(results.map(({ hits }) => hits)).toEqual([2, 1, 2, 2]);
  });

  test('reads gzip from standard input', async () => {
    expect(await report(['-'], gzipSync(TEXT))).toMatchObject({ requests: 5 });
  });

  test.each([
    ['an empty file', '', /no keys/],
    ['only blank lines', ' \n\r\n', /no keys/],
    ['truncated gzip', gzipSync(TEXT).subarray(0, -6), /gzip/],
    ['binary data', Buffer.from([1, 2, 0, 0, 3, 4, 0, 0]), /binary data/],
    ['a legacy code page', Buffer.from(TEXT, 'latin1'), /Line 1: Not valid UTF-8/],
    ['a line that is too long', `a\n${'k'.repeat(5_000_000)}`, /line is longer than/],
  ])('refuses %s', (_, content, message) => expectRefusal([saved(content)], '', message));

  test.runIf(isFullVolume)(
    'refuses more characters in distinct keys than it can hold',
    async () => {
      // Gzip members may be joined, so one of them serves as the bulk of every key.
      const bulk = gzipSync(`${'k'.repeat(250_000)}\n`);
      const members = Array.from({ length: 1001 }, (_, i) => [gzipSync(String(i)), bulk]);
      await expectRefusal(
        ['-'],
        Buffer.concat(members.flat()),
        /Line 1000: More than .* characters/,
      );
    },
  );

  test('names a file that is missing', () =>
    expectRefusal([join(temporaryDirectory(), 'absent.txt')], '', /absent\.txt/));

  test.each([
    ['--sizes', '0', /from 1 to/],
    ['--sizes', '1MB', /add --bytes/],
    ['--sizes', '1,050', /digits only/],
    ['--sizes', '34000000', /from 1 to/],
    ['--sizes', Array.from({ length: 101 }, (_, i) => i + 1).join(), /100 sizes at most/],
    ['--policies', 'none', /Choose from adaptive, lru/],
  ])('refuses a bad %s (%#)', (flag, value, message) =>
    expectRefusal(['-', flag, value], TEXT, message),
  );
});

describe('--svg', () => {
  async function chart(trace, args) {
    const path = join(temporaryDirectory(), 'hits.svg');
    await report([trace, ...args, '--svg', path]);
    return readFileSync(path, 'utf8');
  }

  test('draws more hits higher, and larger sizes further right', async () => {
    const svg = await chart(saved(TEXT), SMALL);
    const [lru, fifo] = ['lru', 'fifo'].map((policy) => {
      const [, points] = svg.match(`<title>${policy}</title><polyline points="(.*?)"`);
      return points.split(' ').map((point) => point.split(',').map(Number));
    });
    expect(lru[0][1]).toBeLessThan(fifo[0][1]);
    expect(lru[0][0]).toBeLessThan(lru[1][0]);
    expect(lru[1]).toEqual(fifo[1]);
  });

  test('draws the optimum on top, and how far each policy is behind the best', async () => {
    const svg = await chart(saved('a\nb\nc\n'.repeat(3) + TEXT), SMALL);
    const heights = (name) =>
      Array.from(
        svg.matchAll(`<title>${name}</title><polyline points="[\\d.]+,([\\d.]+)`),
        ([, y]) => Number(y),
      );
    const [[optimal], [lru, lruGap], [, fifoGap]] = ['optimal', 'lru', 'fifo'].map(heights);
    expect(optimal).toBeLessThan(lru);
    expect(svg).toContain(`y="${lruGap + 4}" text-anchor="end">best<`);
    expect(fifoGap).toBeGreaterThan(lruGap + 100);
  });

  test('draws a single size without hits', async () => {
    expect(await chart(saved('a\nb\na'), ['--sizes', '1'])).not.toMatch(/NaN|Infinity/);
  });

  test.skipIf(process.platform === 'win32')("writes the trace's name as text", async () => {
    const svg = await chart(saved(TEXT, '<script>&\x1b.txt'), SMALL);
    expect(svg).toContain('&#60;script&#62;&#38;\\u001b.txt');
    expect(svg).not.toContain('<script');
  });

  test('does not overwrite the trace', async () => {
    const path = saved(TEXT);
    await expectRefusal([path, '--svg', path], '', /overwrite the trace/);
    linkSync(path, `${path}.svg`);
    await expectRefusal([path, '--svg', `${path}.svg`], '', /overwrite the trace/);
    expect(readFileSync(path, 'utf8')).toBe(TEXT);
  });

  test('still prints the table if the chart cannot be written', async () => {
    const { code, stdout, stderr } = await simulate(['-', '--svg', temporaryDirectory()], TEXT);
    expect(code).toBe(2);
    expect(stdout).toContain('5 requests');
    expect(stderr).toContain('Could not write the chart');
  });
});

describe('--policy', () => {
  /** What `definePolicy` returns for a queue, in which a hit moves an entry back if `onGet` does. */
  const definition = (name, more = '') => `{
    name: ${JSON.stringify(name)},
    create(state) {
      const queue = state.list('queue');
      const use = (slot) => queue.moveToBack(slot);
      return { onGet: use, onSet: use, onDelete: (slot) => queue.remove(slot), evict: () => queue.first(), ${more} };
    },
  }`;
  const hitsOf = async (...modules) => {
    const flags = modules.flatMap((args) => ['--policy', saved(...args)]);
    const { results } = await report(['-', '--sizes', '2', '--policies', 'lru', ...flags], TEXT);
    return results.map(({ policy, hits }) => `${policy} ${hits}`);
  };

  test('races what modules export against the built-in policies, each under a name of its own', async () => {
    const esm = `export default ${definition('mine')}; export const other = ${definition('lru', 'onGet() {}')};`;
    const commonJs = `module.exports = { policy: ${definition('mine')} };`;
    expect(await hitsOf([esm, 'a b#.mjs'], [commonJs, 'c.cjs'])).toEqual([
      'mine 2',
      'lru (2) 1',
      'mine (2) 2',
      'lru 2',
    ]);
  });

  test('takes a class, and counts a refused key as a miss', async () => {
    const source = 'export default class Keeper { onGet() {} onSet() {} onDelete() {} evict() {} }';
    expect(await hitsOf([source, 'keeper.mjs'])).toEqual(['Keeper 2', 'lru 2']);
  });

  test('a name stays text in the table and the chart', async () => {
    const svg = saved('', 'hits.svg');
    const file = saved(`export default ${definition('<b>\u001b[2J')}`, 'mine.mjs');
    const { stdout } = await simulate(['-', ...SMALL, '--policy', file, '--svg', svg], TEXT);
    expect(stdout).toContain('<b>\\u001b[2J');
    expect(readFileSync(svg, 'utf8')).toContain('<title>&#60;b&#62;\\u001b[2J</title>');
  });

  test.each([
    ['export default 1', /mine.mjs exports no policy/],
    ['export default {', /mine.mjs could not be loaded/],
    [`export default ${definition('mine', 'evict: () => 99')}`, /99 is not the slot of an entry/],
  ])('refuses %s', (source, message) =>
    expectRefusal(['-', ...SMALL, '--policy', saved(source, 'mine.mjs')], TEXT, message),
  );
});
