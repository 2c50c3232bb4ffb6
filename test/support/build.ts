// Other processes and threads run a build of the present source, made once for a whole run, since
// compiling it in each of them takes ten times as long as starting Node.
//
// The build is a package named aof-cache in a temporary directory, with the project's layout.
// Whatever runs inside it can import 'aof-cache' without a loader.

import { cpSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';
import packageBuild from '../../tsdown.config.js';
import { asBuilt, BUILD_VARIABLE } from './built.ts';

const root = fileURLToPath(new URL('../..', import.meta.url));

/** What other processes run or import, beside the package's entry points. */
const MODULES = [
  'src/aof/locking/lock.ts',
  'src/codec/message-pack.ts',
  'test/adapters/login-server.mjs',
  'test/codec/arbitrary-value.ts',
  'test/multiprocess/contract-worker.mjs',
  'test/multiprocess/opener-worker.mjs',
  'test/support/seed.ts',
  'test/torture/mutation-reader.ts',
  'test/torture/redis-node.mjs',
  'test/torture/shared-writer.mjs',
  'test/torture/sigkill-writer.mjs',
];

/** Packages that a test's own script may import too, and of which there must be one copy. */
const SHARED_PACKAGES = ['express', 'express-session', 'fast-check', 'keyv', 'msgpackr'];

/** Bundled CommonJS packages need a `require`, which an ES module lacks. */
const REQUIRE =
  "const require = process.getBuiltinModule('module').createRequire(import.meta.url);";

/** Makes the build for this process and all that it starts. Resolves to a function that removes it. */
export async function buildSource() {
  const directory = mkdtempSync(join(tmpdir(), 'aof-build-'));
  const remove = () => rmSync(directory, { recursive: true, force: true });
  try {
    await fill(directory);
  } catch (error) {
    remove();
    throw error;
  }
  process.env[BUILD_VARIABLE] = directory;
  return remove;
}

async function fill(directory) {
  const entries = packageBuild.format.esm.entry;
  await build({
    absWorkingDir: root,
    entryPoints: [...Object.values(entries), ...MODULES],
    outbase: '.',
    outdir: directory,
    outExtension: { '.js': '.mjs' },
    bundle: true,
    // The entry points share one copy of each module, as those of the package do.
    splitting: true,
    format: 'esm',
    platform: 'node',
    target: 'node20',
    external: SHARED_PACKAGES,
    banner: { js: REQUIRE },
    logLevel: 'error',
  });
  const exports = Object.fromEntries(
    Object.entries(entries).map(([name, path]) => [
      name === 'index' ? '.' : `./${name}`,
      `./${asBuilt(path)}`,
    ]),
  );
  writeFileSync(join(directory, 'package.json'), JSON.stringify({ name: 'aof-cache', exports }));
  symlinkSync(join(root, 'node_modules'), join(directory, 'node_modules'), 'junction');
  cpSync(join(root, 'examples'), join(directory, 'examples'), { recursive: true });
}
