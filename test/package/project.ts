import { cpSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { root } from './manifest.ts';
import { run } from './run.ts';

/** Makes `directory` a user's project: the programs in consumer/, and `npm install ...args`. */
export async function createProject(directory, ...args) {
  cpSync(join(root, 'test/package/consumer'), directory, { recursive: true });
  writeFileSync(join(directory, 'package.json'), '{ "private": true }');
  await run(directory, 'npm', 'install', '--prefer-offline', '--no-audit', '--no-fund', ...args);
  return directory;
}
