import { expect, inject, test } from 'vitest';
import { temporaryDirectory } from '../support/directory.ts';
import { node } from './run.ts';

test.each(['node', 'jsdom'])("works under Jest's fake timers, in %s", async (environment) => {
  const jest = [
    'node_modules/jest/bin/jest.js',
    '--testMatch',
    '**/timers.jest.js',
    '--json',
    `--env=${environment}`,
  ];
  const { stdout, stderr } = await node(
    inject('full'),
    ...jest,
    '--cacheDirectory',
    temporaryDirectory(),
  );
  expect(JSON.parse(stdout)).toMatchObject({ numPassedTests: 6, numTotalTests: 6 });
  expect(stderr).toMatch(/unheard before[^]*unheard after/);
});
