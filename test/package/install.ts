// Packs the tarball and installs it outside the checkout, once for all the checks.

import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { manifest, readJson, root } from './manifest.ts';
import { createProject } from './project.ts';
import { run } from './run.ts';

/** Not dev dependencies, as they would bring some 300 packages to every `npm ci`. */
const JEST = ['jest@30.5.2', 'jest-environment-jsdom@30'];

/** No entry point imports Next or its types, as these checks show by doing without it. */
const PEERS = Object.keys(manifest.peerDependencies).filter((name) => name !== 'next');

const HOSTS = [...PEERS, '@types/express-session', '@types/node'];

export default async function install({ provide }) {
  const scratch = mkdtempSync(join(tmpdir(), 'aof-cache-package-'));
  const remove = () => rmSync(scratch, { recursive: true, force: true });
  const { packages } = readJson(root, 'package-lock.json');
  const hosts = HOSTS.map((name) => `${name}@${packages[`node_modules/${name}`].version}`);
  const tarball = join(scratch, `${manifest.name}-${manifest.version}.tgz`);
  try {
    await run(root, 'npm', 'pack', '--pack-destination', scratch);
    provide('tarball', tarball);
    provide('bare', await createProject(join(scratch, 'bare'), tarball, '--omit=optional'));
    provide('full', await createProject(join(scratch, 'full'), tarball, ...JEST, ...hosts));
  } catch (error) {
    remove();
    throw error;
  }
  return remove;
}
