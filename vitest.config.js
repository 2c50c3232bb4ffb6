import { defineConfig } from 'vitest/config';
import { isFullVolume } from './test/support/volume.ts';

/** These replace built-ins, which would slow the later files of their process. */
const ISOLATED = ['test/cache/engine/throws.test.ts'];

/** What Node loads itself, for speed: all but tests, setup files, and the adapter whose import is replaced. */
const NATIVE = /(?<!\.test|support\/native-modules|support\/seed|adapters\/keyv)\.(ts|mjs)$/;

/** Few functions run long enough in a quick test to repay V8 for optimising them. */
const QUICK_FLAGS = [
  ...(process.versions.node.startsWith('20.') ? ['--interrupt-budget=1000000'] : []),
  // Buffers bring on full collections, each of which would also throw away bytecode.
  '--no-flush-bytecode',
  '--single-threaded-gc',
  '--min-semi-space-size=32',
  '--max-semi-space-size=32',
  '--initial-old-space-size=512',
];

const common = {
  execArgv: isFullVolume ? [] : QUICK_FLAGS,
  setupFiles: ['test/support/native-modules.ts', 'test/support/seed.ts'],
  server: { deps: { external: [NATIVE] } },
  // These catch a hang, and are far beyond what a busy machine needs.
  testTimeout: 180_000,
  hookTimeout: 180_000,
};

export default defineConfig({
  test: {
    globalSetup: ['test/support/global-setup.ts'],
    // A second worker loads and optimises everything again: a sixth more processor time.
    maxWorkers: isFullVolume ? 2 : 1,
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
