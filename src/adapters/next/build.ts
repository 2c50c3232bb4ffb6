import { readFileSync, statSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { codeOf } from '../../contract/errors.ts';

/** The form of the id that Next draws for a build, unless the config gives it one. */
const RANDOM_ID = /^[\w-]{21}$/;

/** A registered symbol, since one handler may come from the ESM build and one from CommonJS. */
const DIST_DIR = Symbol.for('aof-cache.next.dist-dir');

const shared = globalThis as { [DIST_DIR]?: string };

/** What tells one build of an app from another. */
export interface Build {
  /** Next's id for it. Empty while there is none, as in development. */
  readonly id: string;
  /** Empty if the id is random. One from `generateBuildId` or `deploymentId` may well be used again. */
  readonly stamp: string;
}

/** The build in `distDir`. */
export function readBuild(distDir: string): Build {
  const file = join(distDir, 'BUILD_ID');
  try {
    const id = readFileSync(file, 'utf8').trim();
    if (RANDOM_ID.test(id)) return { id, stamp: '' };
    const config = statSync(join(distDir, 'required-server-files.json'), { throwIfNoEntry: false });
    // Archives and images keep whole seconds only.
    return { id, stamp: config === undefined ? '' : String(Math.floor(config.mtimeMs / 1000)) };
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return { id: '', stamp: '' };
    throw error;
  }
}

/** Next tells only its `cacheHandler` where the app is, and does so before it renders anything. */
export function announceDistDir(distDir: string): void {
  shared[DIST_DIR] = distDir;
}

/** The `distDir` that was announced, or else Next's default. */
export function presumedDistDir(): string {
  return shared[DIST_DIR] ?? resolve('.next');
}
