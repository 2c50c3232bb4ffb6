import { expect, test } from 'vitest';
import { temporaryDirectory } from '../../support/directory.ts';
import { startNode } from '../../support/process.ts';
import { oneIn } from '../../support/volume.ts';

// Each would take over 64 MB of heap if all that is read were kept.
test.each(
  oneIn(2, [
    ['empty objects', 1, 400, '(n) => [n, Array.from({ length: 5000 }, () => ({}))]'],
    ['pairs of numbers', 1, 1500, '(n) => [n, Array.from({ length: 1000 }, (_, i) => [i, 0.5])]'],
    ['strings in twelve caches', 12, 100, "(n) => [n, 'x'.repeat(70_000)]"],
    ['long keys', 1, 1000, "(n) => [n + 'k'.repeat(80_000), 'value']"],
  ]),
)(
  'reading %s does not exhaust a small heap',
  { timeout: 60_000 },
  async (_, caches, count, entryOf) => {
    const script = `
    import { Cache } from 'aof-cache';
    const caches = Array.from({ length: ${caches} }, (_, i) => Cache.openSync(process.argv[1] + '/' + i));
    let hits = 0;
    for (const cache of caches) {
      for (let n = 0; n < ${count}; n++) {
        const [key, value] = (${entryOf})(n);
        cache.set(key, value);
        if (cache.has(key) && cache.get(key) && cache.get(key)) hits++;
      }
    }
    console.log(hits);`;
    const args = ['--max-old-space-size=48', '--input-type=module', '--eval', script];
    const { code, stdout } = await startNode([...args, temporaryDirectory()]).exited;
    expect({ code, stdout }).toEqual({ code: 0, stdout: `${caches * count}\n` });
  },
);
