// A build tool that compiles each file once: across runs, among parallel workers, and until it is
// upgraded. This script is both the tool's workers and a user who runs the tool four times.

import { execFile } from 'node:child_process';
import { mkdtemp, readdir, readFile, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { Cache } from 'aof-cache';

/** Builds every file of `project`, and prints how many of them it had to compile. */
async function worker(project, version) {
  const cache = Cache.openSync(join(project, 'node_modules/.cache/my-tool'), {
    shared: true,
    maxDiskBytes: '500MB',
    version, // an upgrade starts afresh, and deletes the old results
    onDamage: 'reset', // the tool starts whatever has happened to the directory
  });
  let compiled = 0;
  // The text is the argument, so an edit changes the key and a new checkout does not.
  const compile = cache.memoize(
    async (source, options) => {
      compiled++;
      await sleep(10);
      return { code: options.minify ? source.replaceAll(' ', '') : source };
    },
    { name: 'compile' },
  );
  for (const name of await readdir(project)) {
    if (name.endsWith('.js'))
      await compile(await readFile(join(project, name), 'utf8'), { minify: true });
  }
  await cache.close();
  console.log(compiled);
}

/** Runs three workers at once over the same files. */
async function build(title, project, version) {
  const args = [fileURLToPath(import.meta.url), project, version];
  const runs = await Promise.all([1, 2, 3].map(() => promisify(execFile)(process.execPath, args)));
  console.log(`${title}: ${runs.reduce((sum, { stdout }) => sum + Number(stdout), 0)} compiled`);
}

if (process.argv.length > 2) await worker(...process.argv.slice(2));
else {
  const project = await mkdtemp(join(tmpdir(), 'aof-cache-'));
  try {
    for (let i = 0; i < 20; i++) await writeFile(join(project, `${i}.js`), `export default ${i};`);
    await build('The first run', project, '1.0');
    await build('The second', project, '1.0');
    await writeFile(join(project, '7.js'), 'export default "changed";');
    await build('After an edit', project, '1.0');
    await build('After an upgrade', project, '1.1');
  } finally {
    await rm(project, { recursive: true });
  }
}
