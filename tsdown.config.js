import { defineConfig } from 'tsdown';

export default defineConfig({
  entry: { index: 'src/index.ts', testing: 'src/testing/index.ts' },
  format: ['esm', 'cjs'],
  platform: 'node',
  dts: true,
  logLevel: 'warn',
  checks: { legacyCjs: false, pluginTimings: false },
});
