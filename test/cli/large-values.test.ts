import { existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { expect, it } from 'vitest';
import { durableCache, openCache } from '../support/cache.ts';
import { temporaryDirectory } from '../support/directory.ts';
import { blobsOf, flipBit } from '../support/log-bytes.ts';
import { noise, prose, SMALL_BLOBS, sourceOf } from '../support/streams.ts';
import { cli, pipeToCli, printed } from './run.ts';

const inTemporary = (...names) => names.map((name) => join(temporaryDirectory(), name));
const failed = (text) => ({ code: 2, stdout: '', stderr: expect.stringContaining(text) });

async function sample() {
  const made = await durableCache({ ...SMALL_BLOBS, compression: true });
  made.cache.set('small', 1).set('text', prose(70_000).toString());
  await made.cache.setStream('stream', sourceOf(noise(80_000)), {
    meta: { at: new Date(5) },
    tags: ['t'],
    ttl: '1h',
  });
  await made.cache.setStream('empty', sourceOf(noise(0)));
  await made.cache.close();
  return made;
}

it('set --file and get --output carry a file, and standard streams too', async () => {
  const [directory, input, output] = inTemporary('cache', 'in', 'out');
  writeFileSync(input, noise(2e6));
  expect(await cli('set', directory, 'a', '--file', input, '--tag', 't')).toEqual(printed(''));
  expect(await cli('get', directory, 'a', '--output', output)).toEqual(printed(''));
  expect(readFileSync(output).equals(noise(2e6))).toBe(true);
  await pipeToCli('piped', 'set', directory, 'b', '--file', '-');
  await cli('set', directory, 'c', 'text');
  expect(await cli('get', directory, 'b', '--output', '-')).toEqual(printed('piped'));
  expect(await cli('get', directory, 'c', '--output', '-')).toEqual(printed('text'));
});

it('a bad use of either changes nothing', async () => {
  const [directory, absent, output] = inTemporary('cache', 'absent', 'out');
  expect(await cli('set', directory, 'a', '--file', absent)).toEqual(failed('ENOENT'));
  expect(await cli('set', directory, 'a', '--file', temporaryDirectory())).toEqual(
    failed('directory'),
  );
  expect(await cli('set', directory, 'a', 'value', '--file', absent)).toEqual(failed('not both'));
  expect(await cli('set', directory, 'a')).toEqual(failed('--file'));
  expect(existsSync(directory)).toBe(false);
  const made = await sample();
  writeFileSync(output, 'kept');
  for (const file of blobsOf(made.directory)) flipBit(file, 2000);
  expect((await cli('get', made.directory, 'absent', '--output', output)).code).toBe(1);
  const { code, stderr } = await cli('get', made.directory, 'stream', '--output', output);
  expect([code, stderr.match(/damaged/g)]).toEqual([1, ['damaged']]);
  expect(readFileSync(output, 'utf8')).toBe('kept');
});

it('list and stats read no large value', async () => {
  const { directory } = await sample();
  for (const file of blobsOf(directory)) writeFileSync(file, '');
  expect(await cli('list', directory)).toEqual(
    printed('empty\t{"$Buffer":""}\nsmall\t1\nstream\t<80,020 bytes>\ntext\t<70,009 bytes>\n'),
  );
  expect(await cli('stats', directory)).toMatchObject({ code: 0, stderr: '' });
});

it('export and import carry streams, in lines of bounded length', async () => {
  const { directory } = await sample();
  const [copy] = inTemporary('copy');
  const { stdout } = await cli('export', directory);
  expect(stdout.split('\n').length).toBeGreaterThan(70);
  expect(await pipeToCli(stdout, 'import', copy, '-')).toEqual(printed('Imported 4 entries.\n'));
  const [before, after] = [await openCache(directory), await openCache(copy)].map((cache) => [
    [...cache.keys()].map((key) => [key, cache.inspect(key)]),
    cache.getStream('stream').destroy().meta,
  ]);
  expect(after).toEqual(before);
});

it.each([
  ['is cut short', '{"bytes":"AAE="}', 'ends 1 bytes before'],
  ['runs over', '{"bytes":"AAECAw=="}', 'Line 3: Expected a line with the last 3 bytes'],
  ['is followed by an entry too soon', '{"key":"c","value":1}', 'Line 3: Expected a line'],
  ['is not base64', '{"bytes":"?"}', 'base64'],
])('nothing is imported if a stream %s', async (_, line, message) => {
  const [directory] = inTemporary('cache');
  const input = `{"key":"a","value":1}\n{"key":"b","streamBytes":3}\n${line}\n`;
  expect(await pipeToCli(input, 'import', directory, '-')).toEqual(failed(message));
  expect(existsSync(directory)).toBe(false);
});

it('verify names the values whose files are damaged or missing, and repair deletes those', async () => {
  const { directory } = await sample();
  expect((await cli('verify', directory)).stdout).toContain('is intact and holds 4 entries');
  const files = blobsOf(directory);
  flipBit(files[0], 3000);
  rmSync(files[1]);
  const verified = await cli('verify', directory);
  expect(verified.code).toBe(1);
  for (const text of [
    ...files.map((file) => basename(file)),
    "'stream'",
    "'text'",
    '2 entries certain',
  ])
    expect(verified.stdout).toContain(text);
  expect(await cli('repair', directory)).toMatchObject({
    code: 0,
    stderr: '',
    stdout: expect.stringContaining("Deleted 'text'"),
  });
  expect([await cli('list', directory, '--keys'), blobsOf(directory)]).toEqual([
    printed('empty\nsmall\n'),
    [],
  ]);
  expect((await cli('verify', directory)).code).toBe(0);
});

it('backup copies large values, and verify checks them in the copy', async () => {
  const [{ directory }, copy] = [await sample(), temporaryDirectory()];
  await cli('backup', directory, join(copy, 'cache.aof'));
  expect([(await cli('verify', copy)).code, await cli('export', copy)]).toEqual([
    0,
    await cli('export', directory),
  ]);
  flipBit(join(copy, 'cache.aof'), 50_000);
  expect(await cli('verify', copy)).toMatchObject({
    code: 1,
    stdout: expect.stringContaining("'stream'"),
  });
});
