// What every host must do with its cache. A subject is a path whose answer holds a token, with the
// ways to revalidate it: functions of a server. A token is new whenever its value is made anew.

import assert from 'node:assert/strict';

/** The token that `server` gives for `path`: the edition of the app's code, and an id. */
export async function tokenAt(server, path, init) {
  const body = await server.text(path, init);
  return /\[\w+ [\da-f-]{36}\]/.exec(body)?.[0] ?? assert.fail(`${path} has no token: ${body}`);
}

/** The tokens of all `subjects`, by path. */
export async function tokensAt(server, subjects) {
  const tokens = {};
  for (const { path } of subjects) tokens[path] = await tokenAt(server, path);
  return tokens;
}

/** Two servers share each value, and what one revalidates the other no longer serves. */
export async function checkSharing(one, other, subjects) {
  for (const { path, ways } of subjects) {
    let token = await tokenAt(one, path);
    assert.equal(await tokenAt(other, path), token, `${path} is not shared.`);
    for (const [i, revalidate] of ways.entries()) {
      await revalidate(one);
      const old = token;
      token = await tokenAt(other, path);
      assert.notEqual(token, old, `${path} outlived revalidation ${i}.`);
      assert.equal(
        await tokenAt(one, path),
        token,
        `${path} is not shared after revalidation ${i}.`,
      );
    }
  }
}

/** Values survive a SIGKILL, and so do revalidations. Kills `server`, and gives the last one from `start`. */
export async function checkKills(server, start, subjects) {
  const before = await tokensAt(server, subjects);
  await server.kill();
  server = await start();
  assert.deepEqual(await tokensAt(server, subjects), before, 'A kill lost a value.');

  for (const { ways } of subjects) await ways[0](server);
  await server.kill();
  server = await start();
  for (const { path } of subjects)
    assert.notEqual(await tokenAt(server, path), before[path], `A kill brought ${path} back.`);
  return server;
}
