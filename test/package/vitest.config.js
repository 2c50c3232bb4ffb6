import { defineConfig } from 'vitest/config';

// Apart from `npm test`, because these checks rebuild dist/ and need the npm registry.
export default defineConfig({
  test: {
    include: ['test/package/*.check.ts'],
    globalSetup: ['test/package/install.ts'],
    maxWorkers: 2,
    testTimeout: 240_000,
  },
});
