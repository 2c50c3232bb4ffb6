import assert from 'node:assert/strict';
import { readdirSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { checkKills, checkSharing, tokensAt } from './revalidation.ts';
import { filesUnder } from './snippets.ts';

const SUBJECTS = ['handler', 'function'].map((name) => ({
  path: `/${name}`,
  ways: [async (server) => assert.equal(await server.text(`/forget/${name}`), '1')],
}));

/** A default build, with the driver named in the config. */
export async function checkNitro(app) {
  app.copy('nitro');
  app.write(filesUnder('integrations.md', 'Nitro'));
  await app.install(['nitropack@2'], { type: 'module' });
  await checkDeploys(app, 'nitro');
}

/** The same routes, as the server of a Nuxt app. */
export async function checkNuxt(app) {
  app.copy('nitro', 'server');
  app.write(filesUnder('integrations.md', 'Nuxt'));
  await app.install(['nuxt@4'], { type: 'module' });
  await checkDeploys(app, 'nuxt');
}

/** Each build's output is deployed alone, so it must hold all of the package that it needs. */
async function checkDeploys(app, builder) {
  for (const build of ['old', 'new']) {
    await app.run(`node_modules/.bin/${builder}`, 'build');
    renameSync(join(app.directory, '.output'), join(app.directory, `.${build}`));
  }
  rmSync(join(app.directory, 'node_modules'), { recursive: true });
  const start = (build = 'old') => app.serve(/Listening on/, 'node', `.${build}/server/index.mjs`);
  const [one, other] = [await start(), await start()];
  await checkSharing(one, other, SUBJECTS);
  await other.kill();
  const old = await checkKills(one, start, SUBJECTS);

  const before = await tokensAt(old, SUBJECTS);
  const next = await start('new');
  const after = await tokensAt(next, SUBJECTS);
  for (const { path } of SUBJECTS)
    assert.notEqual(after[path], before[path], `The new build served the old ${path}.`);
  assert.deepEqual(await tokensAt(old, SUBJECTS), before, 'The old build lost a value.');
  await Promise.all([old.kill(), next.kill()]);
  assert.deepEqual(await tokensAt(await start('new'), SUBJECTS), after, 'A kill lost a value.');
  const names = readdirSync(join(app.directory, 'data/nitro/cache.versions'));
  assert.equal(names.filter((name) => name.startsWith('v')).length, 1, 'The old version stayed.');
  for (const { output } of app.servers) assert.match(output, /^Listening on \S+\n$/);
}
