import { defineConfig } from 'vitest/config';

/** These replace modules or built-ins, which would reach or slow the later files of their process. */
const ISOLATED = ['test/adapters/keyv.test.ts', 'test/cache/store/throws.test.ts'];

const common = {
  setupFiles: ['test/support/seed.ts'],
  // These catch a hang, and are far beyond what a busy machine needs.
  testTimeout: 180_000,
  hookTimeout: 180_000,
};

export default defineConfig({
  test: {
    globalSetup: ['test/support/global-setup.ts'],
    // A second worker loads and optimises everything again: a sixth more processor time.
    maxWorkers: process.env.VOLUME === 'full' ? 2 : 1,
    projects: [
      {
        test: {
          ...common,
          name: 'shared',
          include: ['test/**/*.test.ts'],
          exclude: ISOLATED,
          // A process for each file would load and optimise the source anew for each.
          isolate: false,
        },
      },
      { test: { ...common, name: 'isolated', include: ISOLATED } },
    ],
  },
});
