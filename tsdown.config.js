import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { transformSync } from 'esbuild';
import { defineConfig } from 'tsdown';

const library = {
  index: 'src/index.ts',
  multiprocess: 'src/multiprocess/index.ts',
  redis: 'src/redis/index.ts',
  keyv: 'src/adapters/keyv.ts',
  unstorage: 'src/adapters/unstorage.ts',
  'express-session': 'src/adapters/express-session.ts',
  testing: 'src/testing/index.ts',
};

/** The text of a package that is one CommonJS file, minified, behind its licence. */
function embeddedSource(specifier) {
  const path = createRequire(import.meta.url).resolve(specifier);
  const licence = new URL(`node_modules/${specifier.split('/')[0]}/LICENSE`, import.meta.url);
  const { code } = transformSync(readFileSync(path, 'utf8'), { minify: true });
  return `/*\n${readFileSync(licence, 'utf8')}*/\n${code}`;
}

/** Puts the packages that are loaded on first use into src/runtime/lazy-packages.ts, which says why. */
const embedLazyPackages = {
  name: 'embed-lazy-packages',
  transform: {
    filter: { id: /lazy-packages\.ts$/ },
    handler: (code) =>
      code.replace(/sourceOf\(['"](.+?)['"]\)/g, (_, name) => JSON.stringify(embeddedSource(name))),
  },
};

/** Left in the largest chunk, the bundler's interop code makes a cycle of the chunks that use it. */
const cjs = {
  outputOptions: { codeSplitting: { groups: [{ name: 'interop', test: /^\0rolldown\/runtime/ }] } },
};

export default defineConfig({
  entry: library,
  // The command shares the library's chunks. Nothing imports it, so it needs no CommonJS or types.
  format: { esm: { entry: { ...library, cli: 'src/cli/main.ts' } }, cjs },
  platform: 'node',
  plugins: [embedLazyPackages],
  dts: { entry: Object.values(library) },
  // The declarations name Symbol.asyncDispose, which no ordinary `lib` has.
  banner: { dts: '/// <reference lib="esnext.disposable" />' },
  logLevel: 'warn',
  checks: { legacyCjs: false, pluginTimings: false },
});
