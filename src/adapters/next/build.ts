import { codeOf } from '../../contract/errors.ts';
import { fs, join, resolve } from '../../runtime/built-ins.ts';
import { exitOnSignal } from '../../runtime/exit.ts';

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

/** The pages of the build whose routes take no other parameters than those that were prerendered. */
export function readFixedPaths(distDir: string): Set<string> {
  const { routes = {}, dynamicRoutes = {} } = readJson<{
    routes: Record<string, { srcRoute: string | null }>;
    dynamicRoutes: Partial<Record<string, { fallback: unknown }>>;
  }>(join(distDir, 'prerender-manifest.json'));
  const isFixed = (path: string): boolean =>
    dynamicRoutes[routes[path].srcRoute ?? '']?.fallback === false;
  return new Set(
    Object.keys(routes)
      .filter(isFixed)
      .map((path) => (path === '/' ? '/index' : path)),
  );
}

/** What tells the app in `distDir` from others, and stays the same from build to build. */
export function identifyApp(distDir: string): string {
  // Containers tend to have every app at the same path.
  return JSON.stringify([
    distDir,
    readJson<{ name: unknown }>(join(distDir, '../package.json')).name,
  ]);
}

/** During `next build`, lets the caches that are open remove their locks when Next ends this worker by a signal. */
export function leaveOnSignal(): void {
  if (process.env.NEXT_PHASE !== 'phase-production-build') return;
  exitOnSignal('SIGINT');
  exitOnSignal('SIGTERM');
}

/** Empty if the file is not there, or is being written. */
function readJson<T>(path: string): Partial<T> {
  try {
    return Object(JSON.parse(fs.readFileSync(path, 'utf8'))) as Partial<T>;
  } catch {
    return {};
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
