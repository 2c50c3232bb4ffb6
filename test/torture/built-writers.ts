import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { build } from 'tsdown';
import { start } from './child.ts';
import { killWriters } from './sigkill.ts';
import { Tally } from './tally.ts';

const root = fileURLToPath(new URL('../..', import.meta.url));

/** One writer starts while the other waits for its disk. */
const LANES = 2;

/** Runs `use` with the URL of a build of the library, which starts several times faster than the source. */
export async function withLibrary(use) {
  // Inside the project, where its dependencies resolve, and safe from a build that empties dist/.
  const parent = join(root, 'node_modules', '.cache');
  mkdirSync(parent, { recursive: true });
  const outDir = mkdtempSync(join(parent, 'torture-'));
  try {
    await build({ cwd: root, outDir, format: 'esm', dts: false, logLevel: 'warn' });
    return await use(pathToFileURL(join(outDir, 'index.mjs')).href);
  } finally {
    rmSync(outDir, { recursive: true, force: true });
  }
}

/** Like `killWriters`, on such a build. */
export function killBuiltWriters({ seed, count }) {
  return withLibrary(async (library) => {
    const tally = new Tally();
    const share = Math.ceil(count / LANES);
    const lanes = [];
    for (let done = 0; done < count; done += share) {
      const lane = { seed: seed + done, count: Math.min(share, count - done) };
      lanes.push(killWriters({ ...lane, start, library, tally }));
    }
    await Promise.allSettled(lanes);
    await Promise.all(lanes);
    return tally;
  });
}
