import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { Cache } from '../../../src/index.ts';
import { cli } from '../../cli/run.ts';
import { cacheError, captureWarnings, durableCache, openCache } from '../../support/cache.ts';
import { directoryWith } from '../../support/log-bytes.ts';
import { volume } from '../../support/volume.ts';

const SALT_AT = 10;
const CHECKSUM_BYTES = 4;

const ownCodec = {
  name: 'my-own-json',
  encode: (value) => Buffer.from(JSON.stringify(value)),
  decode: (bytes) => JSON.parse(Buffer.from(bytes).toString()),
};

const CONTENTS = { compacted: 1, overwritten: 2, appended: 3 };

async function sampleLog(codec) {
  const { cache, logPath } = await durableCache({ codec });
  await cache.set('compacted', 1).set('overwritten', 0).set('deleted', 0).compact();
  cache.set('overwritten', 2).set('appended', 3).delete('deleted');
  await cache.close();
  return readFileSync(logPath);
}

/** A directory with `log`, in which the byte at each of `offsets` is changed by `mask`. */
function damaged(log, offsets, mask) {
  const bytes = Buffer.from(log);
  for (const offset of offsets) bytes[offset] ^= mask;
  return directoryWith(bytes);
}

const span = (start, length) => Array.from({ length }, (_, i) => start + i);

describe.each([
  ['the default codec', undefined, 'msgpack'],
  ['a custom codec', ownCodec, ownCodec.name],
])('a damaged header, with %s,', (_, codec, name) => {
  async function expectWhole(directory, onDamage, readOnly = false) {
    const cache = await openCache(directory, { codec, onDamage, readOnly });
    expect(Object.fromEntries(cache)).toEqual(CONTENTS);
    expect(cache.recovery.damagedBytes).toBeGreaterThan(0);
    await cache.close();
  }

  test.each(['drop', 'salvage'])('costs no entry for any one bit under %s', async (onDamage) => {
    captureWarnings();
    const log = await sampleLog(codec);
    const end = log.indexOf(name) + name.length + CHECKSUM_BYTES;
    expect(end).toBeGreaterThan(SALT_AT + name.length);
    for (let offset = SALT_AT; offset < end; offset++) {
      for (const bit of volume([offset % 8], span(0, 8))) {
        await expectWhole(damaged(log, [offset], 1 << bit), onDamage, true);
      }
    }
  });

  test.each(['drop', 'salvage'])(
    'is mended under %s if salt or name are gone',
    async (onDamage) => {
      const warnings = captureWarnings();
      const log = await sampleLog(codec);
      for (const offsets of [span(SALT_AT, 4), span(log.indexOf(name), name.length)]) {
        const directory = damaged(log, offsets, 0x15);
        await expectWhole(directory, onDamage);
        const mended = await openCache(directory, { codec, onDamage: 'throw' });
        expect(Object.fromEntries(mended)).toEqual(CONTENTS);
      }
      expect(warnings).toEqual(Array(2).fill(cacheError('ERR_CACHE_DAMAGED')));
    },
  );

  test('is found by verify, and mended by repair', async () => {
    const log = await sampleLog(codec);
    const nameAt = log.indexOf(name);
    for (const offset of volume([codec ? nameAt : SALT_AT], [SALT_AT, nameAt])) {
      const directory = damaged(log, [offset], 1);
      const verdict = await cli('verify', directory, '--json');
      expect([verdict.code, JSON.parse(verdict.stdout).damage[0].offset]).toEqual([1, 0]);
      expect(JSON.parse((await cli('repair', directory, '--json')).stdout).entries).toBe(3);
      const mended = await openCache(directory, { codec, onDamage: 'throw' });
      expect(Object.fromEntries(mended)).toEqual(CONTENTS);
    }
  });
});

test('values are not handed to another codec because the header is damaged', async () => {
  captureWarnings();
  const log = await sampleLog(ownCodec);
  const directory = damaged(log, span(log.indexOf(ownCodec.name), 4), 0x15);
  const before = readFileSync(join(directory, 'cache.aof'));
  const { code, stderr } = await cli('repair', directory);
  expect([code, stderr]).toEqual([2, expect.stringContaining('from your program')]);
  expect(readFileSync(join(directory, 'cache.aof'))).toEqual(before);
  expect((await openCache(directory, { onDamage: 'salvage', readOnly: true })).size).toBe(0);
});

test('a log of another codec is not given up for one flipped bit in its header', async () => {
  const directory = damaged(await sampleLog(ownCodec), [SALT_AT], 1);
  await expect(Cache.open(directory)).rejects.toEqual(
    cacheError('ERR_CACHE_FORMAT', ownCodec.name),
  );
});

test('damage to the magic or the version is refused, and changes nothing', async () => {
  const log = await sampleLog();
  for (const offset of [0, SALT_AT - 1]) {
    const directory = damaged(log, [offset], 1);
    const before = readFileSync(join(directory, 'cache.aof'));
    const opening = Cache.open(directory, { onDamage: 'salvage' });
    await expect(opening).rejects.toEqual(cacheError('ERR_CACHE_FORMAT'));
    expect(readFileSync(join(directory, 'cache.aof'))).toEqual(before);
  }
});
