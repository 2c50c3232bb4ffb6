import assert from 'node:assert/strict';
import { checkKills, checkSharing, tokenAt } from './revalidation.ts';
import { filesUnder } from './snippets.ts';

const SUBJECTS = [{ path: '/value', ways: [(server) => server.text('/forget')] }];

const NEST = ['common', 'core', 'platform-express', 'cache-manager'].map(
  (name) => `@nestjs/${name}@12`,
);

/** Two apps in turn in one process, and a second process beside them. */
export async function checkNest(app) {
  app.copy('nest');
  app.write(filesUnder('integrations.md', 'Nest'));
  await app.install([...NEST, 'cache-manager@7', 'keyv@5'], { type: 'module' });
  const start = () => app.serve(/App 1 listens/, 'node', 'main.js');

  const one = await start();
  const token = await tokenAt(one, '/value');
  await one.text('/again');
  await one.printed(/App 2 listens/);
  assert.equal(await tokenAt(one, '/value'), token, 'The second app has lost the value.');

  const other = await start();
  await checkSharing(one, other, SUBJECTS);
  await other.kill();
  await checkKills(one, start, SUBJECTS);
  for (const { output } of app.servers) assert.match(output, /^(App \d listens\n)+$/);
}
