import assert from 'node:assert/strict';
import { existsSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { checkKills, checkSharing } from './revalidation.ts';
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
  await app.run('node_modules/.bin/nitro', 'build');
  await checkOutput(app);
}

/** The same routes, as the server of a Nuxt app. */
export async function checkNuxt(app) {
  app.copy('nitro', 'server');
  app.write(filesUnder('integrations.md', 'Nuxt'));
  await app.install(['nuxt@4'], { type: 'module' });
  await app.run('node_modules/.bin/nuxt', 'build');
  await checkOutput(app);
}

/** The output is deployed alone, so it must hold all of the package that it needs. */
async function checkOutput(app) {
  rmSync(join(app.directory, 'node_modules'), { recursive: true });
  const start = () => app.serve(/Listening on/, 'node', '.output/server/index.mjs');
  const [one, other] = [await start(), await start()];
  await checkSharing(one, other, SUBJECTS);
  await other.kill();
  await checkKills(one, start, SUBJECTS);
  assert.ok(existsSync(join(app.directory, 'data/nitro')));
  for (const { output } of app.servers) assert.match(output, /^Listening on \S+\n$/);
}
