import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { build } from 'esbuild';
import { expect, inject, test } from 'vitest';
import { temporaryDirectory } from '../support/directory.ts';
import { expectMainJob } from './main-job.ts';
import { entryPoints, manifest } from './manifest.ts';
import { node, run } from './run.ts';

const full = inject('full');
const bare = inject('bare');

test.each(['main.mjs', 'main.cjs'])('%s does the main job', (main) => expectMainJob(full, main));

test.each(['main.mjs', 'main.cjs'])('%s needs no optional package and no peer', async (main) => {
  const optional = ['msgpackr-extract', ...Object.keys(manifest.peerDependencies)];
  expect(optional.filter((name) => existsSync(join(bare, 'node_modules', name)))).toEqual([]);
  await expectMainJob(bare, main);
});

test.each(entryPoints)('$specifier has the same exports both ways', async ({ specifier }) => {
  const print = 'console.log(Object.keys(loaded).sort().join())';
  const required = await node(full, '--eval', `const loaded = require('${specifier}'); ${print}`);
  const imported = await node(full, '--eval', `import('${specifier}').then((loaded) => ${print})`);
  expect(required).toEqual({ stdout: expect.stringMatching(/^\w/), stderr: '' });
  expect(imported).toEqual(required);
});

test('works under Jest as it comes', async () => {
  const jest = 'node_modules/jest/bin/jest.js';
  const { stdout } = await node(full, jest, '--json', '--cacheDirectory', temporaryDirectory());
  expect(JSON.parse(stdout)).toMatchObject({ numPassedTests: 7, numTotalTests: 7 });
});

test.each([
  { main: 'main.cjs', format: 'cjs', output: 'bundle.cjs' },
  { main: 'main.mjs', format: 'cjs', output: 'bundle.cjs' },
  { main: 'main.mjs', format: 'esm', output: 'bundle.mjs' },
])('$main runs as a $format bundle, far from node_modules', async (bundle) => {
  const directory = temporaryDirectory();
  const { warnings } = await build({
    entryPoints: [join(full, bundle.main)],
    outfile: join(directory, bundle.output),
    bundle: true,
    platform: 'node',
    format: bundle.format,
  });
  expect(warnings).toEqual([]);
  await expectMainJob(directory, bundle.output);
});

test.each(['main.mjs', 'main.cjs'])('%s imports no package that few need', async (main) => {
  const { metafile } = await build({
    entryPoints: [join(full, main)],
    bundle: true,
    platform: 'node',
    metafile: true,
    write: false,
  });
  const loaded = Object.keys(metafile.inputs).map(
    (path) => /.*node_modules\/([^/]+)/.exec(path)?.[1],
  );
  expect(loaded).toContain('aof-cache');
  for (const name of [
    'commander',
    'fs-extra',
    'msgpackr-extract',
    ...Object.keys(manifest.peerDependencies),
  ]) {
    expect(loaded).not.toContain(name);
  }
});

test.each(['full', 'bare'])('the command works in the %s project', async (project) => {
  const command = (...args) => run(inject(project), 'node_modules/.bin/aof-cache', ...args);
  const directory = temporaryDirectory();
  await command('set', directory, 'greeting', 'hello');
  expect(await command('get', directory, 'greeting')).toEqual({ stdout: 'hello\n', stderr: '' });
  expect((await command('--version')).stdout).toBe(`${manifest.version}\n`);
});
