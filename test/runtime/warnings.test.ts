import { runInNewContext } from 'node:vm';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Cache } from '../../src/index.ts';
import { captureWarnings, record } from '../support/cache.ts';
import { startScript } from '../support/process.ts';

/** A cache whose `set` listener throws what `failure` makes of the key. */
const failing = (failure) =>
  new Cache().on('set', ({ key }) => {
    throw failure(key);
  });

const FAIL_OFTEN = `
  const { Cache } = await import('aof-cache');
  const cache = new Cache().on('set', ({ key }) => { throw new Error('no row ' + key); });
  const fail = (times) => { for (let key = 0; key < times; key++) cache.set(key, 0); };`;

test('repeats are counted for each cache and each kind of failure, but an error listener hears all', () => {
  const warnings = captureWarnings();
  const failure = (key) => new Error(key % 2 ? `no row ${key}` : `no access to 'user-${key}x'`);
  const caches = [failing(failure), failing(failure), failing(failure)];
  const errors = record(caches[2], 'error');
  for (const cache of caches) for (let key = 0; key < 100; key++) cache.set(key, 0);
  const firsts = ["no access to 'user-0x'", 'no row 1'];
  expect(warnings.map(({ message }) => message)).toEqual([...firsts, ...firsts]);
  expect(errors).toHaveLength(100);
});

test('failures that all differ make a bounded number of warnings', () => {
  const warnings = captureWarnings();
  const cache = failing((key) => new Error(`no row ${key}`));
  for (let length = 1; length < 500; length++) cache.set('x'.repeat(length), 0);
  expect(warnings).toHaveLength(33);
});

test('an error of another realm, as all are under Jest, is still a warning', async () => {
  const emit = vi.spyOn(process, 'emit').mockImplementation(() => true);
  onTestFinished(() => emit.mockRestore());
  failing(() => runInNewContext('Object.assign(new Error("far"), { code: "FAR" })')).set('k', 0);
  await new Promise(setImmediate);
  expect(emit).toHaveBeenCalledWith(
    'warning',
    expect.objectContaining({ message: 'far', code: 'FAR' }),
  );
});

test('the count comes after a minute, then ever more rarely, and a lull starts afresh', async () => {
  const source = `
    import timers from 'node:timers';
    let due;
    timers.setTimeout = (callback, ms) => ((due = { callback, ms }), { unref() {} });
    const wait = () => (console.log(due.ms), due.callback());
    process.emitWarning = ({ message }) => console.log(message);
    ${FAIL_OFTEN}
    fail(100), wait(), fail(1), wait(), wait(), fail(1);`;
  expect((await startScript(source).exited).stdout.trim().split('\n')).toEqual([
    ...['no row 0', '60000', 'This failure came 99 more times: no row 99'],
    ...['120000', 'This failure came once more: no row 0'],
    ...['240000', 'no row 0'],
  ]);
});

test('the count comes at exit, as a warning like the first', async () => {
  const source = `process.on('warning', ({ message }) => console.log(message)); ${FAIL_OFTEN} fail(1000);`;
  const { exited } = startScript(source, [], { node: [process.execPath, '--no-warnings'] });
  const stdout = 'no row 0\nThis failure came 999 more times: no row 999\n';
  expect(await exited).toMatchObject({ code: 0, stdout, stderr: '' });
});
