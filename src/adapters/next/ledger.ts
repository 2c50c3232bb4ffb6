import { realSetTimeout } from '../../runtime/real-time.ts';
import type { Build } from './build.ts';
import { markAt, merge, type Durations, type Mark } from './mark.ts';
import { getOrCreate, PREFIX, update, type NextStore } from './store.ts';
import { presumeMark, SUMMARY_KEY, summaryOf, vouchFor, type Summary } from './summary.ts';

/** After this long, the clocks of Next and of the ledger have both left a mark's millisecond. */
const TICK_MS = 3;

/** How many builds keep the marks of their single pages, for a rollback or a gradual deploy. */
const KEPT_BUILDS = 8;

const BUILDS = `${PREFIX}build:`;

/** The tag of all that `build` has prerendered. That of one such page goes on after a colon. */
export function tagOfBuild(build: Build | undefined): string {
  return `page:${encodeURIComponent(build?.id ?? '')}@${build?.stamp ?? ''}`;
}

/** The marks of tags, in a cache that all processes share. */
export class Ledger {
  readonly #open: () => NextStore;
  /** Whether the cache may drop marks, and so needs a summary. */
  readonly #isForgetful: boolean;
  /** Marks by key that are not yet known to be stored. Nothing is read until they are. */
  readonly #unsaved = new Map<string, Mark>();
  #saving: Promise<void> | undefined;

  constructor(open: () => NextStore, { isForgetful }: { isForgetful: boolean }) {
    this.#open = open;
    this.#isForgetful = isForgetful;
  }

  /** Must precede the write of an entry. */
  async prepare(): Promise<void> {
    if (this.#isForgetful) await summaryOf(this.#open());
  }

  /** The marks of those `tags` that have one. */
  async read(tags: readonly string[]): Promise<Mark[]> {
    if (tags.length === 0) return [];
    if (this.#unsaved.size > 0) await this.#save();
    const store = this.#open();
    const keys = [...new Set(tags)].map(keyOf);
    if (!this.#isForgetful) return (await store.getMany(keys)).filter(Boolean) as Mark[];
    const [found, ...marks] = await store.getMany([SUMMARY_KEY, ...keys]);
    const summary = (found as Summary | undefined) ?? (await summaryOf(store));
    return Promise.all(
      keys.map(
        async (key, i) => (marks[i] as Mark | undefined) ?? presumeMark(store, summary, key),
      ),
    );
  }

  /** Revalidates `tags`. Once it resolves, that outlasts a power cut, and spares what is begun next. */
  async revalidate(tags: readonly string[], durations?: Durations): Promise<void> {
    if (tags.length === 0) return;
    const mark = markAt(Date.now(), durations);
    for (const key of tags.map(keyOf)) this.#unsaved.set(key, merge(this.#unsaved.get(key), mark));
    const tick = new Promise((resolve) => realSetTimeout(() => resolve(undefined), TICK_MS));
    await this.#save();
    await Promise.all([this.#open().flush(), tick]);
  }

  /** Notes `build`. Returns the earliest time at which it is known to have been there. */
  async enter(build: Build): Promise<number> {
    const begunAt = Math.min(build.begunAt, Date.now());
    await this.prepare();
    const noted = await getOrCreate(this.#open(), BUILDS + tagOfBuild(build), () => begunAt);
    if (!this.#isForgetful) await this.#retireBuilds(tagOfBuild(build));
    return Math.min(noted, begunAt);
  }

  /**
   * An old build gets one mark that expires all its pages, so that marks do not pile up with each
   * deploy.
   */
  async #retireBuilds(present: string): Promise<void> {
    const store = this.#open();
    const keys = [...(await store.keys({ prefix: BUILDS }))] as string[];
    const times = (await store.getMany(keys)) as number[];
    const others = keys
      .map((key, i) => ({ tag: key.slice(BUILDS.length), time: times[i] }))
      .filter(({ tag }) => tag !== present)
      .sort((a, b) => b.time - a.time);
    for (const { tag } of others.slice(KEPT_BUILDS - 1)) {
      await this.revalidate([tag]);
      await store.deleteWhere({ prefix: keyOf(`${tag}:`) });
      await store.delete(BUILDS + tag);
    }
  }

  /** One write at a time, since an `AsyncCache` cannot merge atomically. */
  async #save(): Promise<void> {
    while (this.#unsaved.size > 0) {
      await (this.#saving ??= this.#write([...this.#unsaved]).finally(() => {
        this.#saving = undefined;
      }));
    }
  }

  async #write(marks: [string, Mark][]): Promise<void> {
    const store = this.#open();
    const presumed = this.#isForgetful ? await vouchFor(store, marks) : [];
    await Promise.all(
      marks.map(async ([key, mark], i) => {
        await update<Mark>(store, key, (stored) => merge(stored ?? presumed.at(i), mark));
        if (this.#unsaved.get(key) === mark) this.#unsaved.delete(key);
      }),
    );
  }
}

function keyOf(tag: string): string {
  return `${PREFIX}tag:${tag}`;
}
