// The forms of a trace that `simulate` and bench/hits read, and the optimum that both show.

import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { Optimum } from '../../src/cli/simulate/optimum.ts';
import { readTrace } from '../../src/cli/simulate/read-trace.ts';
import { traceOf } from '../../src/cli/simulate/trace.ts';
import { Random } from '../simulator/random.ts';
import { temporaryDirectory } from '../support/directory.ts';
import { volume } from '../support/volume.ts';

/** The requests in `text`, each as `key=size` or as its key, and the notes. */
async function read(text, options = {}) {
  const path = join(temporaryDirectory(), 'trace');
  writeFileSync(path, text);
  const { trace, notes } = await readTrace(path, options);
  const show = (id) => (trace.sizes ? `${trace.keys[id]}=${trace.sizes[id]}` : trace.keys[id]);
  return { requests: Array.from(trace.requests, show), notes };
}

describe('key,size', () => {
  const bytes = { bytes: true };

  test.each([
    ['commas', 'a b,10\nc,2\n'],
    ['semicolons and a heading', 'sep=;\r\nKey;Size (bytes)\r\na b;10\r\n;\r\nc;2\r\n'],
    ['tabs', 'a b\t10\t\nc\t2\t\n'],
    ['comments, and named columns in any order', '# of today\nbytes,note,URL\n10,"x,y",a b\n2,,c'],
    ['exponents', 'a b,1.0E+01\nc,2e0'],
    ['quotes and padding', '"a b", "10"\n"c" , 2.0'],
  ])('is read with %s', async (_, text) => {
    expect((await read(text, bytes)).requests).toEqual(['a b=10', 'c=2']);
  });

  test('a key may hold the separator in quotes, and has its largest size', async () => {
    const { requests, notes } = await read('"a,""b",1\n"a,""b",7\nc,0', bytes);
    expect(requests).toEqual(['a,"b=7', 'a,"b=7', 'c=0']);
    expect(notes).toEqual(['No room is counted for 1 key whose size is always 0.']);
  });

  test('a last row that looks like a total gets a note', async () => {
    expect((await read('a,1\na,2\nTotal,3', bytes)).notes).toEqual([
      'Line 3 looks like a total, and was counted as a request.',
    ]);
    expect((await read('a,1\nTotal,1\na,2', bytes)).notes).toEqual([]);
  });

  test.each([
    ['a,1\nb', /Line 2: Expected a key and a size/],
    ['a,1\nb,c,2', /Line 2: .*in ""/],
    ['a,1\nb,-2', /Line 2: A size is a number of bytes/],
    ['a;1.000', /Line 1: A size is .*'1\.000'/],
    ['a,"20,480"', /Line 1: A size is .*'20,480'/],
    ['time,host,size\n1,a,2', /Line 1: .*head the columns key and size/],
    ['a,1.5e0', /A size is/],
    ['a,0', /Every size is 0/],
    ['key,size', /no keys/],
  ])('%j is refused', (text, message) => expect(read(text, bytes)).rejects.toThrow(message));
});

describe("a web server's log", () => {
  const line = (request, result, before = '192.0.2.1 - -') =>
    `${before} [31/Jan/2030:12:00:00 +0000] "${request}" ${result}`;
  const LOG = [
    '00 +0000] cut short',
    line('GET /a?b HTTP/1.1', '200 512'),
    line('POST /a?b HTTP/1.1', '200 9'),
    line('GET /gone HTTP/1.1', '404 9'),
    line('GET /a?b HTTP/2.0', '304 - "https://example.com/" "Agent \\"1\\" 200 7"'),
    line('GET /\\"c', '206 3', 'example.com:443 192.0.2.1 - ada'),
  ].join('\n');

  test('gives its successful GETs, and says what it left out', async () => {
    expect(await read(LOG, { bytes: true })).toEqual({
      requests: ['/a?b=512', '/a?b=512', 'example.com:443/\\"c=3'],
      notes: [
        'Left out 2 requests other than a successful GET.',
        expect.stringMatching(/^Left out 1 line in neither .* line 1\.$/),
      ],
    });
  });

  test('format overrides what the lines look like', async () => {
    expect((await read(LOG, { format: 'keys' })).requests).toEqual(LOG.split('\n'));
    await expect(read('a\nb', { format: 'log' })).rejects.toThrow('no successful GET');
  });
});

describe('the optimum', () => {
  /** The most that any choice of victims gains, where a hit of `id` is worth `worth(id)`. */
  function search({ requests, sizes }, limit, worth) {
    const sizeOf = (id) => sizes?.[id] ?? 1;
    const room = (held) => held.reduce((left, id) => left - sizeOf(id), limit);
    const best = (now, held) => {
      if (now === requests.length) return 0;
      const id = requests[now];
      if (held.includes(id)) return worth(id) + best(now + 1, held);
      if (sizeOf(id) > limit) return best(now + 1, held);
      if (sizeOf(id) <= room(held)) return best(now + 1, [...held, id]);
      return Math.max(...held.map((_, i) => best(now, held.toSpliced(i, 1))));
    };
    return best(0, []);
  }

  test('is what trying every choice finds, and with sizes no less', () => {
    const random = new Random(1);
    for (let round = 0; round < volume(30, 1000); round++) {
      const keys = Array.from({ length: 10 }, () => random.below(5));
      const trace = traceOf('random', keys);
      const entries = 1 + random.below(3);
      expect(new Optimum(trace).hits(entries)).toBe(search(trace, entries, () => 1));

      const sized = { ...trace, sizes: trace.keys.map(() => 1 + random.below(6)) };
      const optimum = new Optimum(sized);
      expect(optimum.hits(5)).toBeGreaterThanOrEqual(search(sized, 5, () => 1));
      expect(optimum.hitBytes(5)).toBeGreaterThanOrEqual(search(sized, 5, (id) => sized.sizes[id]));
    }
  });
});

describe('a trace that is not what it is taken for', () => {
  const linesOf = (line) => Array.from({ length: 500 }, (_, n) => line(n % 5, n)).join('\n');

  test.each([
    ['JSON lines', (page, n) => `{"time":${n},"url":"/${page}"}`, 'No key ever repeats'],
    ['one stray repeat', (page, n) => `${n === 5 ? 0 : n} /${page}`, 'Hardly any key repeats'],
    ['JSON lines without times', (page) => `{"url":"/${page}"}`, 'whole records'],
    [
      'a log with whole seconds',
      (page, n) => `2030-01-31 12:00:${10 + (n >> 4)} /${page}`,
      'whole records',
    ],
    ["morgan's log", (page, n) => `GET /${page} 200 512 - ${n % 7} ms`, 'whole records'],
    ['columns', (page, n) => `${n >> 4},${page},512`, 'whole records'],
  ])('gets a note: %s', async (_, line, note) => {
    expect((await read(linesOf(line))).notes).toEqual([expect.stringContaining(note)]);
  });

  test.each([
    ['searches', (page) => `how to boil ${page} eggs`, {}],
    ['paths', (page) => `/a/${page}?at=12:00:00`, {}],
    ['requests that are said to be keys', (page) => `GET /${page}`, { format: 'keys' }],
  ])('gets none: %s', async (_, line, options) => {
    expect((await read(linesOf(line), options)).notes).toEqual([]);
  });
});
