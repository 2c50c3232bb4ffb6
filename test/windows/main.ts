// Runs the packed package on Node's Windows build, under Wine: `npm run check:windows [NAME...]`.
//
// A scenario is a program in scenarios/ that gets an empty directory, and ends with 0 if all is well.

import { cpSync, mkdirSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { manifest, root } from '../package/manifest.ts';
import { createProject } from '../package/project.ts';
import { run } from '../package/run.ts';
import { setUpWine } from './wine.ts';

const source = join(root, 'test/windows/scenarios');
const all = readdirSync(source).map((file) => basename(file, '.mjs'));
const chosen = process.argv.length > 2 ? process.argv.slice(2) : all;
const unknown = chosen.filter((name) => !all.includes(name));
if (unknown.length > 0) throw new Error(`No scenario ${unknown.join()}. There are: ${all.join()}.`);

/** A user's project with the package installed, and the scenarios beside it. */
async function installPackage(scratch) {
  await run(root, 'npm', 'pack', '--pack-destination', scratch);
  const tarball = join(scratch, `${manifest.name}-${manifest.version}.tgz`);
  // The optional add-on that npm would pick is the one for Linux.
  const project = await createProject(join(scratch, 'project'), tarball, '--omit=optional');
  cpSync(source, join(project, 'scenarios'), { recursive: true });
  cpSync(join(root, 'test/windows/peer.mjs'), join(project, 'peer.mjs'));
  return project;
}

const scratch = mkdtempSync(join(tmpdir(), 'aof-cache-windows-'));
let wine;
try {
  const project = await installPackage(scratch);
  wine = await setUpWine(scratch);
  console.log(wine.description);
  for (const name of chosen) {
    const directory = join('data', name);
    mkdirSync(join(project, directory), { recursive: true });
    const failure = await wine.node(project, `scenarios/${name}.mjs`, directory).then(
      () => undefined,
      (error) => error.message,
    );
    console.log(failure === undefined ? `ok      ${name}` : `FAILED  ${name}\n${failure}`);
    if (failure !== undefined) process.exitCode = 1;
  }
} finally {
  await wine?.stop();
  rmSync(scratch, { recursive: true, force: true });
}
