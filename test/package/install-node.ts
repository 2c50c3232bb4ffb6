import { join } from 'node:path';
import { run } from './run.ts';

/** Installs conda-forge's build of a major `version` of Node under `scratch`, and gives its path. It needs micromamba. */
export async function installNode(scratch, version) {
  const prefix = join(scratch, `node${version}`);
  const flags = ['--yes', '--override-channels', '--channel', 'conda-forge', '--prefix', prefix];
  await run(scratch, 'micromamba', 'create', ...flags, `nodejs=${version}`);
  return join(prefix, 'bin/node');
}
