import { cpSync, existsSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { test } from 'vitest';
import { temporaryDirectory } from '../support/directory.ts';
import { expectMainJob } from './main-job.ts';
import { root } from './manifest.ts';
import { createProject } from './project.ts';
import { run } from './run.ts';

/** A repository of the working tree, so that the check sees changes before they are committed. */
async function commitWorkingTree() {
  const repository = temporaryDirectory();
  const { stdout } = await run(root, 'git', 'ls-files', '-z', '-co', '--exclude-standard');
  for (const file of stdout.split('\0')) {
    if (file && existsSync(join(root, file))) cpSync(join(root, file), join(repository, file));
  }
  const identity = ['-c', 'user.name=Test', '-c', 'user.email=test@example.com'];
  await run(repository, 'git', 'init');
  await run(repository, 'git', 'add', '.');
  await run(repository, 'git', ...identity, 'commit', '--no-gpg-sign', '--message', 'Snapshot');
  return repository;
}

test('installs from a git URL', async () => {
  const url = `git+${pathToFileURL(await commitWorkingTree())}`;
  await expectMainJob(await createProject(temporaryDirectory(), url), 'main.mjs');
});
