import { expect, test } from 'vitest';
import { durableCache } from '../support/cache.ts';
import { cli, printed } from './run.ts';

const KEYS = [5, 'a:1', 'a:2', 'b:1', 'b:2'];

async function closedCache() {
  const durable = await durableCache();
  for (const key of KEYS) durable.cache.set(key, 1, { tags: key === 'b:1' ? ['t'] : [] });
  for (let i = 0; i < 5; i++) durable.cache.get('a:2');
  await durable.cache.close();
  return durable;
}

test.each([
  ['--prefix a: --suffix 2', ['a:2']],
  ['--contains : --match ^b', ['b:1', 'b:2']],
  ['--tag t', ['b:1']],
  ['--gte 5 --lt 6 --key-type number', [5]],
  ['--order desc --after b:2 --limit 2', ['b:1', 'a:2']],
  ['--order hottest --limit 1', ['a:2']],
])('delete %s removes what list shows', async (flags, keys) => {
  const { directory, reopen } = await closedCache();
  const run = (command, flag) => cli(command, directory, ...flags.split(' '), flag);
  expect(await run('list', '--keys')).toEqual(printed(`${keys.join('\n')}\n`));
  expect(await run('delete', '--json')).toEqual(printed(`{"deleted":${keys.length}}\n`));
  expect([...(await reopen()).keys({})]).toEqual(KEYS.filter((key) => !keys.includes(key)));
});

test('delete removes nothing without a match, or if its intent is in doubt', async () => {
  const { directory, reopen } = await closedCache();
  for (const args of [
    ['--prefix', 'c'],
    ['--limit', '0'],
  ]) {
    expect(await cli('delete', directory, ...args)).toEqual({
      ...printed('Deleted 0 entries.\n'),
      code: 1,
    });
  }
  for (const [args, advice] of [
    [[], 'Give a key, or a filter'],
    [['--order', 'desc'], 'Give a key, or a filter'],
    [['a:1', '--tag', 't'], 'Give keys or --tag, not both'],
    [['--prefix', ''], '--prefix is empty'],
    [['--match', ''], '--match is empty'],
    [['--gte', ''], '--gte is empty'],
  ]) {
    const stderr = expect.stringContaining(`Nothing was deleted. ${advice}`);
    expect(await cli('delete', directory, ...args)).toEqual({ code: 2, stdout: '', stderr });
  }
  expect((await reopen()).size).toBe(KEYS.length);
});
