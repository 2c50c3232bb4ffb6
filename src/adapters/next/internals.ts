// Three things that a `cacheHandler` needs are not in its interface, and are reached through modules
// of the app's own copy of Next. Where a version lacks one, the cost is a render, never a wrong page.

import { codeOf } from '../../contract/errors.ts';
import { join } from '../../runtime/built-ins.ts';
import type {
  CacheControl,
  CachedValue,
  CacheHandler,
  CacheHit,
  HandlerContext,
} from './protocol.ts';

const { createRequire } = process.getBuiltinModule('node:module');

const FOLDER = 'next/dist/server/lib/incremental-cache';

/** Where Next lists the tags of a page, with the soft ones. */
const TAGS_HEADER = 'x-next-cache-tags';

const STALE_TAG = '_aof-cache_stale';

/** The tags of a page, without the one that it may have been served with. */
export function tagsOf(value: CachedValue | null): string[] {
  const header = value?.headers?.[TAGS_HEADER];
  return typeof header === 'string' ? header.split(',').filter((tag) => tag !== STALE_TAG) : [];
}

interface ControlsModule {
  SharedCacheControls: new () => { set(route: string, control: CacheControl): void };
}

interface Modules {
  'file-system-cache': { default: new (context: object) => Pick<CacheHandler, 'get'> };
  'shared-cache-controls.external': ControlsModule;
  /** Its name in Next 15.3. */
  'shared-cache-controls': ControlsModule;
  'tags-manifest.external': {
    tagsManifest: Map<string, { stale?: number }>;
    areTagsStale?: unknown;
  };
}

/** The parts of Next that belong to the app in one `distDir`. */
export class Internals {
  readonly #require: NodeJS.Require;
  readonly #modules = new Map<string, unknown>();

  constructor(distDir: string) {
    this.#require = createRequire(join(distDir, 'package.json'));
  }

  /**
   * Next's own handler, made to read only. `next build` writes pages to files that it alone knows,
   * and passes none of them to a `cacheHandler`.
   */
  buildReader({ fs, serverDistDir }: HandlerContext): Pick<CacheHandler, 'get'> | undefined {
    const FileSystemCache = fs === undefined ? undefined : this.#load('file-system-cache')?.default;
    const context = { fs, serverDistDir, flushToDisk: false, revalidatedTags: [] };
    return FileSystemCache && new FileSystemCache(context);
  }

  /**
   * Tells Next the lifetime of a page. Early versions remember it only in the process that rendered
   * the page, and elsewhere take it to be one second.
   */
  setLifetime(key: string, control: CacheControl): void {
    const found =
      this.#load('shared-cache-controls.external') ?? this.#load('shared-cache-controls');
    if (found === undefined) return;
    const isScoped = key.startsWith('/route-cache/');
    new found.SharedCacheControls().set(
      isScoped ? key : key.replace(/\/index$/, '') || '/',
      control,
    );
  }

  /**
   * A page in such a form that Next serves it and renders it anew, or else a miss. Next asks only its
   * own process whether a tag is stale, so the page gets one more tag, which always is.
   */
  asStale(hit: CacheHit): CacheHit | null {
    const { tagsManifest, areTagsStale } = this.#load('tags-manifest.external') ?? {};
    const tags = hit.value?.headers?.[TAGS_HEADER];
    if (areTagsStale === undefined || hit.value === null || typeof tags !== 'string') return null;
    tagsManifest?.set(STALE_TAG, { stale: Infinity });
    const headers = { ...hit.value.headers, [TAGS_HEADER]: `${tags},${STALE_TAG}` };
    return { ...hit, value: { ...hit.value, headers } };
  }

  #load<Name extends keyof Modules>(name: Name): Modules[Name] | undefined {
    if (!this.#modules.has(name)) {
      try {
        this.#modules.set(name, this.#require(`${FOLDER}/${name}.js`));
      } catch (error) {
        if (codeOf(error) !== 'MODULE_NOT_FOUND') throw error;
        this.#modules.set(name, undefined);
      }
    }
    return this.#modules.get(name) as Modules[Name] | undefined;
  }
}

/** A copy whose headers Next may change, as it does. One that it stores again is no longer stale. */
export function withOwnHeaders(value: CachedValue): CachedValue {
  if (value.headers === undefined) return value;
  const headers = { ...value.headers };
  if (typeof headers[TAGS_HEADER] === 'string') headers[TAGS_HEADER] = tagsOf(value).join();
  return { ...value, headers };
}
