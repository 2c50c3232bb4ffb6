// Builds and runs small real apps with the packed package and the docs' own snippets:
// `npm run check:frameworks [NAME...]`. It installs the hosts, and takes some minutes.
// `fleet` needs redis-server, and on Node 20 all need micromamba, to install Node 22.

import { mkdtempSync, realpathSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { installNode } from '../package/install-node.ts';
import { manifest, root } from '../package/manifest.ts';
import { run } from '../package/run.ts';
import { App } from './app.ts';
import { checkNest } from './nest.ts';
import { checkFleet, checkNext, checkStandalone, checkUseCache } from './next.ts';
import { checkNitro, checkNuxt } from './nitro.ts';
import { checkUndici } from './undici.ts';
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
  undici8: (app) => checkUndici(app, 8),
  unstorage1: (app) => checkUnstorage(app, '1'),
  unstorage2: (app) => checkUnstorage(app, '^2.0.0-0'),
};

const all = Object.keys(CHECKS);
const chosen = process.argv.length > 2 ? [...new Set(process.argv.slice(2))] : all;
const unknown = chosen.filter((name) => !all.includes(name));
if (unknown.length > 0) throw new Error(`No app ${unknown.join()}. There are: ${all.join()}.`);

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
  // Some hosts need Node 22.
  const node =
    parseInt(process.versions.node) >= 22 ? process.execPath : await installNode(scratch, 22);
  console.log(`Node ${(await run(scratch, node, '--version')).stdout.trim()}`);
  for (const name of chosen)
    await check(name, (app = new App(join(scratch, name), { tarball, node })));
} finally {
  remove();
}
