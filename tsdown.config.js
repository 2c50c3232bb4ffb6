import { transformSync } from 'esbuild';
import { defineConfig } from 'tsdown';

const library = {
  index: 'src/index.ts',
  multiprocess: 'src/multiprocess/index.ts',
  redis: 'src/redis/index.ts',
  keyv: 'src/adapters/keyv.ts',
  unstorage: 'src/adapters/unstorage.ts',
  'express-session': 'src/adapters/express-session.ts',
  undici: 'src/adapters/undici.ts',
  next: 'src/adapters/next/index.ts',
  'next-cache-handler': 'src/adapters/next/cache-handler.ts',
  'next-use-cache': 'src/adapters/next/use-cache.ts',
  testing: 'src/testing/index.ts',
};

/**
 * Every short run pays for reading the library. Characters beyond ASCII go, since even one of
 * them doubles the text in memory. Minifying would save 3 ms more, and spoil stack traces.
 */
const asciiOnly = {
  name: 'ascii-only',
  generateBundle(_, bundle) {
    for (const chunk of Object.values(bundle).filter(({ fileName }) =>
      /\.[cm]js$/.test(fileName),
    )) {
      chunk.code = transformSync(chunk.code, { charset: 'ascii' }).code;
    }
  },
};

/**
 * next.config names a handler by its path, to which no export condition applies. So the handlers
 * import the rest by the package's name, and a bundle for the edge runtime gets next/edge.ts.
 */
const importNextByName = {
  name: 'import-next-by-name',
  resolveId: {
    order: 'pre',
    handler: (source, importer) =>
      source === './index.ts' && /next[\\/](cache-handler|use-cache)\.ts$/.test(importer)
        ? { id: 'aof-cache/next', external: true }
        : null,
  },
};

/** Each further file costs an import a millisecond, and whoever needs part of the cache needs it all. */
const core = { name: 'core', test: /src[\\/]index\.ts$/ };

// The command shares the library's chunks. Nothing imports it, so it needs no CommonJS or types.
const esm = {
  entry: { ...library, cli: 'src/cli/main.ts', 'next-edge': 'src/adapters/next/edge.ts' },
  outputOptions: { codeSplitting: { groups: [core] } },
};

const cjs = {
  outputOptions: {
    // To `require`, the same name gives the build with a native add-on, which takes twice as long to load.
    paths: { 'msgpackr/pack': 'msgpackr/index-no-eval' },
    // Left in the largest chunk, the bundler's interop code makes a cycle of the chunks that use it.
    codeSplitting: { groups: [{ name: 'interop', test: /^\0rolldown\/runtime/ }, core] },
  },
};

export default defineConfig({
  entry: library,
  format: { esm, cjs },
  platform: 'node',
  // A default export is `exports.default`, in the code and in its types, even where it is the only one.
  cjsDefault: false,
  plugins: [importNextByName, asciiOnly],
  dts: { entry: Object.values(library) },
  // The declarations name Symbol.asyncDispose, which no ordinary `lib` has.
  banner: { dts: '/// <reference lib="esnext.disposable" />' },
  logLevel: 'warn',
  checks: { legacyCjs: false, pluginTimings: false },
});
