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

export default defineConfig({
  entry: library,
  // The command shares the library's chunks. Nothing imports it, so it needs no CommonJS or types.
  format: { esm: { entry: { ...library, cli: 'src/cli/main.ts' } }, cjs: {} },
  platform: 'node',
  dts: { entry: Object.values(library) },
  // The declarations name Symbol.asyncDispose, which no ordinary `lib` has.
  banner: { dts: '/// <reference lib="esnext.disposable" />' },
  logLevel: 'warn',
  checks: { legacyCjs: false, pluginTimings: false },
});
