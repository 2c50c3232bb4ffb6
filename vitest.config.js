import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/**/*.test.ts'],
    globalSetup: ['test/support/global-setup.ts'],
    setupFiles: ['test/support/seed.ts'],
    maxWorkers: 2,
    // These catch a hang, and are far beyond what a busy machine needs.
    testTimeout: 180_000,
    hookTimeout: 180_000,
  },
});
