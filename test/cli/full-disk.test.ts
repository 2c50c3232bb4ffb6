import { existsSync, statSync } from 'node:fs';
import { expect, onTestFinished, test, vi } from 'vitest';
import { NodeFile } from '../../src/aof/platform/node-file.ts';
import { Cache } from '../../src/index.ts';
import { durableCache, record } from '../support/cache.ts';
import { eventually } from '../support/eventually.ts';
import { systemError } from '../support/faulty-disk.ts';
import { runInProcess } from './in-process.ts';
import { printed } from './run.ts';

const cli = (...args) => runInProcess(undefined, args);

async function filledCache() {
  const durable = await durableCache({ codec: 'json' });
  for (let key = 0; key < 100; key++) durable.cache.set(key, 'x'.repeat(1000));
  await durable.cache.close();
  return durable;
}

/** Has every write fail with `code`, until the log of that size is gone. */
function failWrites(logPath, code) {
  const { size } = statSync(logPath);
  const { write } = NodeFile.prototype;
  const spy = vi.spyOn(NodeFile.prototype, 'write').mockImplementation(function (...args) {
    if (existsSync(logPath) && statSync(logPath).size >= size) throw systemError(code);
    return write.apply(this, args);
  });
  onTestFinished(() => spy.mockRestore());
}

test.each([undefined, 'ENOSPC', 'EDQUOT'])(
  'clear gives back the space (fault: %s)',
  async (code) => {
    const { directory, logPath, reopen } = await filledCache();
    if (code) failWrites(logPath, code);
    expect(await cli('clear', directory, '--json')).toEqual(printed('{"deleted":100}\n'));
    expect(statSync(logPath).size).toBeLessThan(10_000);
    const { stdout } = await cli('stats', directory, '--json');
    expect(JSON.parse(stdout)).toMatchObject({ entries: 0, codec: 'json' });
    expect((await reopen()).size).toBe(0);
  },
);

test('a shared opener goes on empty after a clear on a full disk', async () => {
  const { directory, logPath } = await filledCache();
  const opener = await Cache.open(directory, { shared: true, codec: 'json' });
  onTestFinished(() => opener.close());
  record(opener, 'error');
  failWrites(logPath, 'ENOSPC');
  expect(await cli('clear', directory)).toMatchObject({ code: 0 });
  await eventually(() => expect(opener.size).toBe(0));
  opener.set('new', 'value');
  expect(await cli('list', directory)).toEqual(printed('new\tvalue\n'));
});

test('clear deletes no log over any other failure', async () => {
  const { directory, logPath } = await filledCache();
  failWrites(logPath, 'EIO');
  expect(await cli('clear', directory)).toMatchObject({ code: 2, stdout: '' });
  expect(JSON.parse((await cli('stats', directory, '--json')).stdout).entries).toBe(100);
});
