// What the package is for: one process writes and is killed, and the next finds the data.

// Not `require`, which this file would lack in an ES bundle.
const assert = process.getBuiltinModule('node:assert/strict');
const { spawnSync } = process.getBuiltinModule('node:child_process');

const user = (id) => ({ id, name: `User ${id}`, since: new Date(id), roles: new Set(['reader']) });

async function writeAndDie(Cache, directory) {
  const cache = await Cache.open(directory);
  for (let id = 0; id < 100; id++) cache.set(`user:${id}`, user(id));
  await cache.flush();
  process.kill(process.pid, 'SIGKILL');
}

async function recover(Cache, directory) {
  const writer = spawnSync(process.execPath, [process.argv[1], directory, 'writer'], {
    stdio: 'inherit',
  });
  assert.equal(writer.signal, 'SIGKILL');
  const cache = await Cache.open(directory);
  assert.deepEqual(cache.get('user:7'), user(7));
  const page = [...cache.keys({ prefix: 'user:9', order: 'desc', limit: 2 })];
  assert.deepEqual(page, ['user:99', 'user:98']);
  console.log(`recovered ${cache.size} entries`);
  await cache.close();
}

module.exports = (Cache) => {
  const [directory, role] = process.argv.slice(2);
  return (role === 'writer' ? writeAndDie : recover)(Cache, directory);
};
