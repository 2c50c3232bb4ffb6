// One process of a scenario: `roles.mjs ROLE DIRECTORY [shared]`. It prints what it has found.

import { writeSync } from 'node:fs';
import process from 'node:process';
import { Cache } from 'aof-cache';

const [role, directory, mode] = process.argv.slice(2);
const open = () =>
  Cache.openSync(directory, { shared: mode === 'shared', flush: 'os', version: '1' });

const ROLES = {
  /** Stops in the middle of a write, to be killed there. */
  hang() {
    const cache = open();
    cache.increment('starts');
    cache.update('key', () => {
      writeSync(1, 'hanging\n');
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0);
    });
  },
  start: () => open().increment('starts'),
  async count() {
    const cache = open();
    const double = cache.memoize(async (n) => (cache.increment('loads'), 2 * n), {
      name: 'double',
    });
    for (let i = 0; i < 500; i++) {
      cache.increment('count');
      cache.set(i % 20, 'x'.repeat(20_000), { tags: ['filler'] });
      if (i % 25 === 0) await double(i);
    }
    await cache.setStream('stream', new Blob([new Uint8Array(2_000_000)]).stream());
    await cache.close();
    return 'done';
  },
  report: () => open().getMany(['count', 'loads']).join(),
};

try {
  console.log(String(await ROLES[role]()));
} catch (error) {
  console.log(
    error.code,
    role === 'start' && error.code === 'ERR_CACHE_LOCKED' ? '' : error.message,
  );
}
