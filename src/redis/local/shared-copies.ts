// The copies in a cache that the nodes of one machine share.
//
// Any of them may stall or die at any moment, so none may leave a copy that only itself would know
// to drop. The rule is that every copy of a shard is true as of the shard's bookmark:
//
// - Each node reads the stream for itself. The first to get past the bookmark drops the keys that
//   changed and moves it, without releasing the write lock in between.
// - A node keeps a reply only while it has read exactly as far as the bookmark, and that is no
//   earlier than the reply. Its ticket then says whether the key has changed in between.

import { CacheError } from '../../contract/errors.ts';
import type { Peers } from '../../contract/tier-access.ts';
import { isAfter, placesIn, type Page, type Stream } from '../server/stream.ts';
import type { Copies } from './copies.ts';
import type { LocalStore } from './local-store.ts';
import type { Tickets } from './tickets.ts';

/** What this node has to do about one page of the stream. */
interface Step {
  /** Where this node goes on from. */
  readonly position: string | undefined;
  /** Whether it has heard every change up to there. */
  readonly isUnbroken: boolean;
  /** What to do under the write lock. */
  readonly change?: () => void;
}

/** See the top of the file. */
export class SharedCopies implements Copies {
  readonly lagsStream = true;

  readonly #store: LocalStore;
  readonly #tickets: Tickets;
  readonly #peers: Peers;
  /** By shard, the last change that this node has heard of. */
  readonly #heard = new Map<number, string | undefined>();
  /** The tier that started last owns the cache. A tier that it has displaced never takes it back. */
  #standing: 'new' | 'member' | 'displaced' = 'new';

  constructor(store: LocalStore, tickets: Tickets, peers: Peers) {
    this.#store = store;
    this.#tickets = tickets;
    this.#peers = peers;
  }

  get areOurs(): boolean {
    const { owner } = this.#store;
    if (owner === 'this' && this.#standing === 'new') this.#standing = 'member';
    if (owner === 'another' && this.#standing === 'member') {
      this.#standing = 'displaced';
      this.#store.access.report(displaced());
    }
    return owner === 'this' && this.#standing === 'member';
  }

  async catchUp(stream: Stream): Promise<void> {
    const { shard } = stream;
    let before: string | undefined;
    const position = (): string | undefined => {
      before = this.#marked(shard);
      return this.#heard.get(shard) ?? before;
    };
    for await (const page of stream.pages(position)) {
      this.#tickets.hear(shard, page);
      const plan = (): Step => this.#plan(shard, page, before);
      let step = plan();
      if (step.change) await this.#locked(() => (step = plan()).change?.());
      if (!step.isUnbroken) this.#tickets.voidAll(shard);
      this.#heard.set(shard, step.position);
    }
  }

  /** Another node could put the old value back at once, so only the stream can drop it for good. */
  beforeChange(): void {
    this.#store.access.assertWritable();
  }

  isReadyFor(shard: number, position: string): boolean {
    return position === this.#heard.get(shard);
  }

  keep(shard: number, _position: string, store: () => void): Promise<void> | undefined {
    const isLevel = (): boolean => this.areOurs && this.#marked(shard) === this.#heard.get(shard);
    return isLevel() ? this.#locked(() => isLevel() && store()) : undefined;
  }

  /** Bookmarks are written as they move. */
  save(): void {
    this.#store.access.assertWritable();
  }

  /** `before` is where the bookmark was when the page was asked for. */
  #plan(shard: number, { from, changes, head }: Page, before: string | undefined): Step {
    const marked = this.#marked(shard);
    const moveTo = (position: string): void => this.#store.mark(shard, { position });
    if (changes !== undefined) {
      const trail = [from, ...changes.map(({ position }) => position)];
      const onward = { position: trail[changes.length] as string, isUnbroken: true };
      const at = trail.indexOf(marked);
      if (at === changes.length || this.#standing === 'displaced') return onward;
      const change = (): void => {
        this.#store.drop(placesIn(changes.slice(at)));
        moveTo(onward.position);
      };
      if (at !== -1) return { ...onward, change };
      // Another node is further on, unless it got there before this page and Redis has no such place.
      const isFurther = marked !== undefined && isAfter(marked, onward.position);
      if (isFurther && (marked !== before || !isAfter(marked, head))) return onward;
    }
    if (this.#standing === 'displaced') return { position: head, isUnbroken: false };
    // Only the bookmark's own absence from the stream is a reason to drop what all nodes have.
    if (marked !== before || (marked !== undefined && marked !== from))
      return { position: marked, isUnbroken: false };
    const startOver = (): void => {
      if (this.areOurs) this.#store.dropShard(shard);
      else this.#store.takeOver();
      this.#standing = 'member';
      moveTo(head);
    };
    return { position: head, isUnbroken: false, change: startOver };
  }

  /** What an exclusive opener left ahead of its bookmark breaks the rule, and so counts for nothing. */
  #marked(shard: number): string | undefined {
    const bookmark = this.areOurs ? this.#store.bookmark(shard) : undefined;
    return bookmark?.aheadOn === undefined ? bookmark?.position : undefined;
  }

  async #locked(work: () => unknown): Promise<void> {
    await this.#peers.later(() => this.#store.access.atomically(work));
  }
}

function displaced(): CacheError {
  const message =
    'The local cache has been put in front of another prefix or layout, so this tier now reads ' +
    'from Redis alone. Give each prefix a directory of its own.';
  return new CacheError('ERR_CACHE_OPTION', message);
}
