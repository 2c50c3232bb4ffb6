import { join } from 'node:path';
import { root } from '../package/manifest.ts';

/** The adapter's own tests, against a `version` of undici that needs a newer Node than they do. */
export async function checkUndici(app, version) {
  await app.install([`undici@${version}`]);
  app.env.UNDICI = join(app.directory, 'node_modules/undici');
  const vitest = join(root, 'node_modules/vitest/vitest.mjs');
  await app.run('node', vitest, 'run', '--root', root, 'test/adapters/undici.test.ts');
}
