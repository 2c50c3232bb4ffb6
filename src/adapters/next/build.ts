import { codeOf } from '../../contract/errors.ts';
import { fs, join, resolve } from '../../runtime/built-ins.ts';

/** The form of the id that Next draws for a build, unless the config gives it one. */
const RANDOM_ID = /^[\w-]{21}$/;

/** A registered symbol, since one handler may come from the ESM build and one from CommonJS. */
const DIST_DIR = Symbol.for('aof-cache.next.dist-dir');

const shared = globalThis as { [DIST_DIR]?: string };

/** What tells one build of an app from another. */
export interface Build {
  /** Next's id for it. */
  readonly id: string;
  /** Empty if the id is random. One from `generateBuildId` or `deploymentId` may well be used again. */
  readonly stamp: string;
  /** A time before its pages were rendered, unless it has since been copied without its dates. */
  readonly begunAt: number;
}

/** The build in `distDir`. There is none in development, nor early in `next build`. */
export function readBuild(distDir: string): Build | undefined {
  const file = join(distDir, 'BUILD_ID');
  try {
    const id = fs.readFileSync(file, 'utf8').trim();
    const begunAt = Math.floor(fs.statSync(file).mtimeMs);
    // Archives and images keep whole seconds only.
    return { id, stamp: RANDOM_ID.test(id) ? '' : String(Math.floor(begunAt / 1000)), begunAt };
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return undefined;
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
