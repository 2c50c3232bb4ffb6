// Store, expire, evict, close and find it all again, with the library and with the command.

import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { Cache } from 'aof-cache';

assert.equal(process.platform, 'win32');
const directory = process.argv[2];
const user = (id) => ({ id, name: `User ${id}`, since: new Date(id), roles: new Set(['reader']) });
const options = { maxEntries: 100, policy: 'lru' };

const first = await Cache.open(directory, options);
for (let id = 0; id < 150; id++) first.set(`user:${id}`, user(id));
first.expire('user:149', 0);
assert.equal(await first.fetch('loaded', async () => 'once'), 'once');
await first.close();

const command = (...args) =>
  execFileSync(process.execPath, ['node_modules/aof-cache/dist/cli.mjs', ...args]).toString();
command('set', directory, 'loaded', 'twice');
assert.match(command('verify', directory), /intact and holds 100 entries/);

const second = await Cache.open(directory, options);
assert.deepEqual(second.getMany(['user:49', 'user:50', 'user:149', 'loaded']), [
  undefined,
  user(50),
  undefined,
  'twice',
]);
await second.close();
