import { statSync } from 'node:fs';
import { expect, test } from 'vitest';
import { Kind } from '../../src/aof/format/record.ts';
import { durableCache } from '../support/cache.ts';
import { flipBit } from '../support/log-bytes.ts';
import { framesOf } from '../support/log-frames.ts';
import { cli } from './run.ts';

const COUNT = 2000;

async function report(command, directory) {
  const { code, stdout } = await cli(command, directory, '--json');
  return { code, ...JSON.parse(stdout) };
}

test.each([
  ['a page', Kind.Page],
  ['entries', Kind.Put],
])('verify finds damage to %s behind a checkpoint, and repair loses only that', async (_, kind) => {
  const { cache, directory, logPath } = await durableCache({ policy: 'sieve' });
  for (let i = 0; i < COUNT; i++) cache.set(i, 'value');
  await cache.close();
  const { at, length, keys } = framesOf(logPath).find((frame) => frame.kind === kind);
  flipBit(logPath, at + length - 1);

  const entries = COUNT - keys.length;
  const damage = [{ offset: at, bytes: length }];
  expect(await report('verify', directory)).toMatchObject({ code: 1, entries, damage });
  expect(await report('repair', directory)).toMatchObject({ code: 0 });
  expect(
    await Promise.all([report('verify', directory), report('stats', directory)]),
  ).toMatchObject([
    { code: 0, entries, damage: [] },
    { code: 0, entries, logBytes: statSync(logPath).size },
  ]);
});
