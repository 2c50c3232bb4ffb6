// Compares the reports in api/ with the build or, with --update, rewrites them.

import assert from 'node:assert/strict';
import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { root } from '../manifest.ts';
import { createReports } from './report.ts';

const folder = join(root, 'api');
const reports = await createReports('import');

if (process.argv.includes('--update')) {
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(folder);
  for (const [name, text] of reports) writeFileSync(join(folder, name), text);
}

try {
  assert.deepEqual(readdirSync(folder).sort(), [...reports.keys()].sort());
  for (const [name, text] of [...reports, ...(await createReports('require'))]) {
    assert.deepEqual(text.split('\n'), readFileSync(join(folder, name), 'utf8').split('\n'));
  }
} catch (error) {
  if (!(error instanceof assert.AssertionError)) throw error;
  console.error(error.message);
  console.error('The build (+) differs from api/ (-). If that is meant, run `npm run update:api`.');
  process.exitCode = 1;
}
