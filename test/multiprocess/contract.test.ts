import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { afterAll, beforeEach, describe, expect, test } from 'vitest';
import { CONTRACT } from '../support/async-cache-contract.ts';
import { builtPath } from '../support/built.ts';
import { captureWarnings } from '../support/cache.ts';
import { temporaryDirectory } from '../support/directory.ts';
import { open } from './openers.ts';

beforeEach(() => void captureWarnings());

describe('the only opener', () => {
  test.each(Object.entries(CONTRACT))('%s', async (_, check) => {
    await check(await open(temporaryDirectory()));
  });
});

describe('a second opener', () => {
  test.each(Object.entries(CONTRACT))('%s', async (_, check) => {
    const directory = temporaryDirectory();
    await open(directory);
    await check(await open(directory));
  });
});

describe('an opener in a worker thread', () => {
  const worker = new Worker(builtPath('test/multiprocess/contract-worker.mjs'));
  afterAll(() => worker.terminate());

  test.each(Object.keys(CONTRACT))('%s', async (name) => {
    const directory = temporaryDirectory();
    await open(directory);
    worker.postMessage({ directory, name });
    expect(await once(worker, 'message')).toEqual(['passed']);
  });
});
