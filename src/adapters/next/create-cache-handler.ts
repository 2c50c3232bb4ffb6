import { dirname, resolve } from '../../runtime/built-ins.ts';
import { announceDistDir, presumedDistDir } from './build.ts';
import { getData, isData, setData } from './data.ts';
import type { Durations } from './mark.ts';
import { placeOf, type NextOptions } from './options.ts';
import { Pages } from './pages.ts';
import type {
  CachedValue,
  CacheHandler,
  CacheHandlerClass,
  CacheHit,
  EntryContext,
  HandlerContext,
} from './protocol.ts';
import { RenderStarts } from './render-starts.ts';
import { detacher, Storage } from './storage.ts';

/** What the requests to one app have in common. */
interface App {
  readonly storage: Storage;
  readonly pages: Pages;
}

/** The class for `cacheHandler` in next.config: pages, route handlers, `fetch` and `unstable_cache`. */
export function createCacheHandler(options?: NextOptions): CacheHandlerClass {
  const place = placeOf(options);
  const detach = detacher();
  const apps = new Map<string, App>();

  function appOf(context: HandlerContext): App {
    const { serverDistDir } = context;
    const distDir = serverDistDir ? dirname(resolve(serverDistDir)) : presumedDistDir();
    announceDistDir(distDir);
    let app = apps.get(distDir);
    if (app === undefined) {
      const storage = new Storage(place, distDir);
      apps.set(distDir, (app = { storage, pages: new Pages(storage, distDir, context) }));
    }
    return app;
  }

  return class AofCacheHandler implements CacheHandler {
    readonly #app: App;
    readonly #revalidatedTags: readonly string[];
    readonly #starts = detach(() => new RenderStarts());

    static async close(): Promise<void> {
      await Promise.all([...apps.values()].map(({ storage }) => storage.close()));
    }

    constructor(context: HandlerContext = {}) {
      this.#app = detach(() => appOf(context));
      this.#revalidatedTags = context.revalidatedTags ?? [];
    }

    get(key: string, context: EntryContext = {}): Promise<CacheHit | null> {
      const { storage, pages } = this.#app;
      return detach(async () => {
        const readAt = Date.now();
        const hit = await storage.orElse(null, () =>
          isData(context.kind)
            ? getData(storage, key, context, this.#revalidatedTags)
            : pages.get(key, context),
        );
        this.#starts.noteRead(key, readAt, hit, context);
        return hit;
      });
    }

    set(key: string, value: CachedValue | null, context: EntryContext = {}): Promise<void> {
      const { storage, pages } = this.#app;
      return detach(() =>
        storage.orElse(undefined, () => {
          const begunAt = this.#starts.noteWrite(key);
          if (isData(value?.kind)) return setData(storage, key, value, context, begunAt);
          return pages.set(key, value, context, begunAt);
        }),
      );
    }

    revalidateTag(tags: string | readonly string[], durations?: Durations): Promise<void> {
      const { storage, pages } = this.#app;
      const list = [tags].flat();
      if (list.length === 0) return Promise.resolve();
      return detach(() =>
        storage.reporting(async () => {
          // Next may answer the request meanwhile, so the marks must wait for nothing.
          await Promise.all([pages.begunAt(), storage.ledger.revalidate(list, durations)]);
        }),
      );
    }

    resetRequestCache(): void {
      // Nothing is kept for a request that a later read could return.
    }
  };
}
