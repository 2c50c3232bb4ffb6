import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, inject, test } from 'vitest';
import { readJson, root } from './manifest.ts';
import { run } from './run.ts';

const tarball = inject('tarball');
const lockedPackages = (folder) =>
  Object.entries(readJson(root, folder, 'package-lock.json').packages);

test('publint has nothing to say', async () => {
  const { stdout } = await run(root, 'node_modules/.bin/publint', 'run', tarball, '--strict');
  expect(stdout).toContain('All good');
});

test('the types are right under every module resolution', async () => {
  const { stdout } = await run(root, 'node_modules/.bin/attw', tarball, '--profile', 'strict');
  expect(stdout).toContain('No problems found');
});

test('the tarball holds the build and little else', () => {
  const files = readdirSync(join(inject('bare'), 'node_modules/aof-cache'));
  expect(files.sort()).toEqual([
    'LICENSE',
    'README.md',
    'dist',
    'docs',
    'examples',
    'package.json',
  ]);
});

test.each(['.', 'bench'])('the lockfile in %s names no registry', (folder) => {
  expect(lockedPackages(folder).filter(([, { resolved }]) => resolved)).toEqual([]);
});

test('only packages that come with prebuilt binaries have an install script', () => {
  const scripted = lockedPackages('.').filter(([path, entry]) => path && entry.hasInstallScript);
  expect(scripted.map(([path]) => path)).toEqual([
    'node_modules/esbuild',
    'node_modules/msgpackr-extract',
  ]);
});
