// Builds and runs small real apps with the packed package and the docs' own snippets:
// `npm run check:frameworks [NAME...]`. It installs the hosts, and takes some minutes.
// `fleet` needs redis-server.

import { mkdirSync, mkdtempSync, realpathSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { manifest, root } from '../package/manifest.ts';
import { run } from '../package/run.ts';
import { App } from './app.ts';
import { checkNest } from './nest.ts';
import { checkFleet, checkNext, checkStandalone, checkUseCache } from './next.ts';
import { checkNitro, checkNuxt } from './nitro.ts';
import { checkUnstorage } from './unstorage.ts';

const CHECKS = {
  next15: (app) => checkNext(app, 15),
  next16: (app) => checkNext(app, 16),
  'use-cache15': (app) => checkUseCache(app, 15),
  'use-cache16': (app) => checkUseCache(app, 16),
  standalone: checkStandalone,
  fleet: checkFleet,
  nitro: checkNitro,
  nuxt: checkNuxt,
  nest: checkNest,
  unstorage1: (app) => checkUnstorage(app, '1'),
  unstorage2: (app) => checkUnstorage(app, '^2.0.0-0'),
};

const all = Object.keys(CHECKS);
const chosen = process.argv.length > 2 ? [...new Set(process.argv.slice(2))] : all;
const unknown = chosen.filter((name) => !all.includes(name));
if (unknown.length > 0) throw new Error(`No app ${unknown.join()}. There are: ${all.join()}.`);

/** The present Node, or else Node 22 from npm, since some hosts need that. */
async function findNode(scratch) {
  if (parseInt(process.versions.node) >= 22) return process.execPath;
  const directory = join(scratch, 'node');
  mkdirSync(directory);
  const exec = ['exec', '--yes', '--package=node@22', '--', 'node', '--print', 'process.execPath'];
  return (await run(directory, 'npm', ...exec)).stdout.trim();
}

/** Prints whether `app` passes the check called `name`. */
async function check(name, app) {
  try {
    await CHECKS[name](app);
    console.log(`ok      ${name}: ${app.versions.join(', ')}`);
  } catch (error) {
    console.log(`FAILED  ${name}: ${app.versions.join(', ')}\n${error.stack}`);
    for (const { output } of app.servers)
      console.log(`A server ended with:\n${output.slice(-2000)}`);
    process.exitCode = 1;
  } finally {
    await app.stop();
  }
}

const scratch = realpathSync(mkdtempSync(join(tmpdir(), 'aof-cache-frameworks-')));
const remove = () => rmSync(scratch, { recursive: true, force: true, maxRetries: 5 });
let app;

// The servers are in process groups of their own, which a signal to this one does not reach.
for (const signal of ['SIGINT', 'SIGTERM']) {
  process.once(signal, async () => {
    await app?.stop();
    remove();
    process.kill(process.pid, signal);
  });
}

try {
  await run(root, 'npm', 'pack', '--pack-destination', scratch);
  const tarball = join(scratch, `${manifest.name}-${manifest.version}.tgz`);
  const node = await findNode(scratch);
  console.log(`Node ${(await run(scratch, node, '--version')).stdout.trim()}`);
  for (const name of chosen)
    await check(name, (app = new App(join(scratch, name), { tarball, node })));
} finally {
  remove();
}
