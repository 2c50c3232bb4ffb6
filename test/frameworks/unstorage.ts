import assert from 'node:assert/strict';
import { codeUnder } from './snippets.ts';

/** The version in `range` installs beside the package, and a second run finds what the first stored. */
export async function checkUnstorage(app, range) {
  await app.install([`unstorage@${range}`], { type: 'module' });
  const [snippet] = codeUnder('integrations.md', 'unstorage');
  const opening = snippet.slice(0, snippet.indexOf('await '));
  app.write({
    'write.js': `${snippet}process.kill(process.pid, 'SIGKILL');`,
    'read.js': `${opening}
      const found = [await storage.getKeys('users'), await storage.getItem('users:ada')];
      await storage.removeItem('users:ada');
      console.log(JSON.stringify(found));`,
  });
  await assert.rejects(app.run('node', 'write.js'), ({ cause }) => cause.signal === 'SIGKILL');
  assert.deepEqual(JSON.parse(await app.run('node', 'read.js')), [['users:ada'], { name: 'Ada' }]);
  assert.deepEqual(JSON.parse(await app.run('node', 'read.js')), [[], null]);
}
