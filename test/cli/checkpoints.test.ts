import { readFileSync, rmSync, statSync } from 'node:fs';
import { basename } from 'node:path';
import { expect, test } from 'vitest';
import { Kind } from '../../src/aof/format/record.ts';
import { THRESHOLDS } from '../../src/cache/options/settings.ts';
import { durableCache } from '../support/cache.ts';
import { flipBit, segmentsOf } from '../support/log-bytes.ts';
import { framesIn } from '../support/log-frames.ts';
import { runInProcess } from './in-process.ts';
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
  const { at, length, keys } = framesIn(readFileSync(logPath)).find((frame) => frame.kind === kind);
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

test('verify names a missing segment, and repair says that it has salvaged the rest', async () => {
  const { cache, directory } = await durableCache({ [THRESHOLDS]: { segmentBytes: 20_000 } });
  for (let key = 0; key < 20; key++) cache.set(key, 'v'.repeat(5000));
  await cache.close();
  const [, lost] = segmentsOf(directory);
  rmSync(lost);
  expect((await runInProcess(undefined, ['verify', directory])).stdout).toContain(basename(lost));
  expect((await runInProcess(undefined, ['repair', directory])).stdout).toMatch(/^Salvaged \d+ /);
  expect(await runInProcess(undefined, ['verify', directory])).toMatchObject({ code: 0 });
});
