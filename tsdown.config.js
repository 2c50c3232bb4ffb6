import { defineConfig } from 'tsdown';

const library = {
  index: 'src/index.ts',
  testing: 'src/testing/index.ts',
};

export default defineConfig({
  entry: library,
  // The command shares the library's chunks. Nothing imports it, so it needs no CommonJS or types.
  format: { esm: { entry: { ...library, cli: 'src/cli/main.ts' } }, cjs: {} },
  platform: 'node',
  dts: { entry: Object.values(library) },
  logLevel: 'warn',
  checks: { legacyCjs: false, pluginTimings: false },
});
