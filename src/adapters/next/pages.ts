import { Cache } from '../../cache/cache.ts';
import { readBuild, readFixedPaths, type Build } from './build.ts';
import { clockLagMs } from './clock.ts';
import { Internals, tagsOf, withOwnHeaders } from './internals.ts';
import { tagOfBuild } from './ledger.ts';
import { judge } from './mark.ts';
import {
  type CachedValue,
  type CacheHit,
  type EntryContext,
  EXPIRED,
  type HandlerContext,
} from './protocol.ts';
import type { Storage } from './storage.ts';

const KINDS = ['APP_PAGE', 'APP_ROUTE', 'PAGES'];

/** As much as Next's own handler keeps in memory. */
const MAX_PRERENDERED_BYTES = 50 * 1024 * 1024;

/** A page, and what decides whether it may be served. */
interface Page extends CacheHit {
  readonly tags: readonly string[];
  readonly begunAt: number;
}

/** The pages and route handlers of one build: those rendered since, and else those of the build. */
export class Pages {
  readonly #storage: Storage;
  readonly #internals: Internals;
  readonly #context: HandlerContext;
  readonly #prerendered = new Cache<string, Page>({ maxBytes: MAX_PRERENDERED_BYTES });
  /** Read once: a server goes on with its build while the next is made in the same place. */
  readonly #build: Build | undefined;
  /** The tag of all the build's own pages, and the start of each page's key. */
  readonly #buildTag: string;
  readonly #fixedPaths: ReadonlySet<string>;
  #begunAt: number | undefined;

  constructor(storage: Storage, distDir: string, { fs, serverDistDir }: HandlerContext) {
    this.#storage = storage;
    this.#internals = new Internals(distDir);
    this.#build = readBuild(distDir);
    this.#fixedPaths = readFixedPaths(distDir);
    this.#buildTag = tagOfBuild(this.#build);
    this.#context = { fs, serverDistDir };
  }

  /** A failure is reported, and is a miss unless Next could not render the page after one. */
  async get(key: string, context: EntryContext): Promise<CacheHit | null> {
    const storage = this.#storage;
    const hit = await storage.orElse(null, () => this.#current(key, context));
    if (hit !== null || !this.#mustNotMiss(key, context)) return hit;
    const stored = await storage.peek(this.#keyOf(key)).catch(() => undefined);
    const last = (stored as Page | undefined) ?? (await this.#readBuild(key, context));
    if (!last) return null;
    return { value: last.value && withOwnHeaders(last.value), lastModified: EXPIRED };
  }

  async set(
    key: string,
    value: CachedValue | null,
    context: EntryContext,
    begunAt: number,
  ): Promise<void> {
    const write = this.#storage.write(this.#keyOf(key), async () => {
      const entry: Page = {
        value: value && storable(value),
        lastModified: Date.now(),
        cacheControl: context.cacheControl,
        tags: [...tagsOf(value), ...(context.tags ?? [])],
        begunAt,
      };
      // A slow render must not undo a later one, such as that of `res.revalidate`.
      const stored = (await this.#storage.peek(this.#keyOf(key))) as Page | undefined;
      const isOutdated =
        stored !== undefined && stored.begunAt > begunAt && stored.begunAt <= Date.now();
      return isOutdated ? undefined : { entry };
    });
    // Next 15 has answered by now, so the page does not wait for the sync of a mark.
    await Promise.all([
      write,
      this.#supersede(key, value === null ? KINDS : [value.kind], context),
    ]);
  }

  /**
   * When the build's own pages were begun. The ledger remembers that, since files may have no date but
   * that of their last copy, and a fresh copy must not pass for newer than a revalidation.
   */
  async begunAt(): Promise<number> {
    if (this.#build === undefined) return 0;
    return (this.#begunAt ??= await this.#storage.ledger.enter(this.#build));
  }

  #keyOf(key: string): string {
    return `${this.#buildTag}:${key}`;
  }

  async #current(key: string, context: EntryContext): Promise<CacheHit | null> {
    const stored = (await this.#storage.read(this.#keyOf(key))) as Page | undefined;
    const page = stored ?? (await this.#fromBuild(key, context));
    if (page === undefined) return null;
    const verdict = judge(await this.#storage.ledger.read(page.tags), page.begunAt);
    if (verdict === 'expired') return null;
    const { value, cacheControl } = page;
    if (cacheControl !== undefined) this.#internals.setLifetime(key, cacheControl);
    const lastModified = page.lastModified - clockLagMs();
    const hit = { value: value && withOwnHeaders(value), lastModified, cacheControl };
    return verdict === 'fresh' ? hit : this.#internals.asStale(hit);
  }

  /** Next 15 answers a miss with 404 under `dynamicParams = false`, and no Next renders a fallback of the Pages Router. */
  #mustNotMiss(key: string, { kind, isFallback = false }: EntryContext): boolean {
    if (kind === 'PAGES') return isFallback;
    return this.#fixedPaths.has(key.replace(/^\/route-cache\/[^$]*\$/, ''));
  }

  async #readBuild(key: string, context: EntryContext): Promise<CacheHit | null | undefined> {
    const { kind, isFallback = false, isRoutePPREnabled } = context;
    const reader = this.#internals.buildReader(this.#context);
    return reader?.get(key, { kind, isFallback, isRoutePPREnabled });
  }

  /** The page as `next build` left it, with its own key as one more tag. */
  async #fromBuild(key: string, context: EntryContext): Promise<Page | undefined> {
    const { kind, isFallback = false } = context;
    const variant = `${kind ?? ''} ${String(isFallback)} ${key}`;
    const known = this.#prerendered.get(variant);
    if (known !== undefined) return known;
    const hit = await this.#readBuild(key, context);
    if (!hit) return undefined;
    const tags = [...tagsOf(hit.value), this.#buildTag, this.#keyOf(key)];
    const page = { ...hit, tags, begunAt: await this.begunAt() };
    try {
      this.#prerendered.set(variant, page);
    } catch {
      // One that is too large is read from its files each time.
    }
    return page;
  }

  /** Expires the build's version of a page, which would otherwise return when its successor is evicted. */
  async #supersede(key: string, kinds: string[], context: EntryContext): Promise<void> {
    const { ledger } = this.#storage;
    const tags = [this.#keyOf(key)];
    for (const kind of kinds) {
      const page = await this.#fromBuild(key, { ...context, kind });
      if (page !== undefined && judge(await ledger.read(tags), page.begunAt) !== 'expired')
        await ledger.revalidate(tags);
    }
  }
}

/** The props of a page may be anything that has a JSON form, which is all that Next uses of them. */
function storable(value: CachedValue): CachedValue {
  if (value.pageData === undefined) return withOwnHeaders(value);
  const pageData: unknown = JSON.parse(JSON.stringify(value.pageData));
  return { ...withOwnHeaders(value), pageData };
}
