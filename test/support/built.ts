// Finds things in the build that build.ts has made.

import assert from 'node:assert';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';

/** The environment variable that names the directory of the build. */
export const BUILD_VARIABLE = 'AOF_CACHE_TEST_BUILD';

/** The name that a file of the project has in the build. */
export const asBuilt = (path) => path.replace(/\.ts$/, '.mjs');

/** Where a process must start for a script given as text to find 'aof-cache'. */
export const buildDirectory = () =>
  process.env[BUILD_VARIABLE] ?? assert.fail('The source has not been built.');

/** The built form of the file at `path`, which is relative to the project's root. */
export function builtPath(path) {
  const built = join(buildDirectory(), asBuilt(path));
  assert.ok(existsSync(built), `Add ${path} to MODULES in test/support/build.ts.`);
  return built;
}

/** Like `builtPath`, as a string literal for an `import` in a script. */
export const builtImport = (path) => JSON.stringify(pathToFileURL(builtPath(path)));
