import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { Worker } from 'node:worker_threads';
import { expect, test } from 'vitest';
import { builtImport } from '../../support/built.ts';
import { FLUSH_MODES, openCache } from '../../support/cache.ts';
import { temporaryDirectory } from '../../support/directory.ts';
import { startScript } from '../../support/process.ts';

async function expectOnlyLog(directory, entries) {
  expect(readdirSync(directory)).toEqual(['cache.aof']);
  expect(Object.fromEntries(await openCache(directory))).toEqual(entries);
}

test('later exit listeners may write, and still only the log is left', async () => {
  const directories = FLUSH_MODES.map(() => temporaryDirectory());
  const source = `
    import { Cache } from 'aof-cache';
    for (const [i, flush] of ${JSON.stringify(FLUSH_MODES)}.entries()) {
      const cache = await Cache.open(process.argv[1 + i], { flush, idle: '1h' });
      cache.set('a', 1).set('b', 2);
      process.on('exit', () => cache.set('c', 3).delete('a'));
      process.on('exit', () => (cache.get('b'), cache.set('d', 4).close()));
    }`;
  expect(await startScript(source, directories).exited).toMatchObject({ code: 0, stderr: '' });
  for (const directory of directories) await expectOnlyLog(directory, { b: 2, c: 3, d: 4 });
});

test.each([false, true])(
  'a cache may be opened by an exit listener (shared: %s)',
  async (shared) => {
    const directory = temporaryDirectory();
    const source = `
    import { Cache } from 'aof-cache';
    process.on('exit', () => Cache.openSync(process.argv[1], { shared: ${shared} }).set('a', 1));`;
    expect(await startScript(source, [directory]).exited).toMatchObject({ code: 0, stderr: '' });
    await expectOnlyLog(directory, { a: 1 });
  },
);

test('an exit during a backup leaves no part of it', async () => {
  const [directory, target] = [temporaryDirectory(), temporaryDirectory()];
  const source = `
    import { readdirSync } from 'node:fs';
    import { Cache } from 'aof-cache';
    Cache.openSync(process.argv[1]).set('a', 1).backup(process.argv[2] + '/copy.aof');
    while (readdirSync(process.argv[2]).length === 0) await new Promise(setImmediate);
    process.exit();`;
  expect(await startScript(source, [directory, target]).exited).toMatchObject({ code: 0 });
  expect(readdirSync(target)).toEqual([]);
});

test.each(['', 'process.exit()'])('a worker that ends (%s) leaves only the log', async (ending) => {
  const directory = temporaryDirectory();
  const source = `import(${builtImport('src/index.ts')}).then(async ({ Cache }) => {
    const cache = await Cache.open(${JSON.stringify(directory)});
    process.on('exit', () => cache.set('b', 2));
    cache.set('a', 1);
    ${ending}
  })`;
  expect(await once(new Worker(source, { eval: true }), 'exit')).toEqual([0]);
  await expectOnlyLog(directory, { a: 1, b: 2 });
});

test('an exit from a policy in the middle of a batch stores none of the batch', async () => {
  const directory = temporaryDirectory();
  const source = `
    import { Cache } from 'aof-cache';
    const onSet = (key) => key === 'b' && process.exit();
    const policy = { onGet() {}, onDelete() {}, evict() {}, onSet };
    const cache = await Cache.open(process.argv[1], { policy });
    cache.set('before', 0).setMany([['a', 1], ['b', 2], ['c', 3]]);`;
  expect(await startScript(source, [directory]).exited).toMatchObject({ code: 0, stderr: '' });
  await expectOnlyLog(directory, { before: 0 });
});
