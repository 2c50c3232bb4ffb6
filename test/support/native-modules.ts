// Vitest turns each use of an import into a call of a getter, which V8 cannot inline. So
// vitest.config.js leaves all but the test files to Node, and this lets Node load them.

import { register } from 'node:module';

const REGISTERED = Symbol.for('aof-cache.test.strip-types');

// Vitest runs this again for each test file of a process.
if (!globalThis[REGISTERED]) {
  globalThis[REGISTERED] = true;
  process.setSourceMapsEnabled(true);
  register('./strip-types.mjs', import.meta.url);
}
