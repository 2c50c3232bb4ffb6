// The copies in a cache that one node has to itself.
//
// A reply is kept at once, though the stream has not been read that far. Should Redis lose the write
// in it, no change would ever say so. While the node runs, it therefore watches for the positions
// of such copies in the stream. For a crash, its bookmark says beforehand that there are some, and
// which server has them: a restart that finds another server drops the shard.

import { codeOf } from '../../contract/errors.ts';
import { startTimer } from '../../runtime/timer.ts';
import type { Place } from '../server/keyspace.ts';
import { isAfter, placesIn, type Change, type Stream } from '../server/stream.ts';
import type { Copies } from './copies.ts';
import type { Bookmark, LocalStore } from './local-store.ts';
import type { Tickets } from './tickets.ts';

/** A bookmark that is saved late costs a few changes heard twice after a crash, and nothing else. */
const SAVE_DELAY_MS = 100;

interface Progress {
  /** The last change that has been applied. */
  position: string | undefined;
  /** Later positions that copies were made at. */
  readonly awaited: Set<string>;
  /** The server that the last complete catching up ended on. */
  server: string | undefined;
  /** The `aheadOn` of an earlier run, until the first complete catching up. */
  inherited: string | undefined;
  saved: Bookmark | undefined;
}

/** See the top of the file. */
export class OwnCopies implements Copies {
  readonly areOurs = true;
  readonly lagsStream = false;

  readonly #store: LocalStore;
  readonly #tickets: Tickets;
  readonly #progress: readonly Progress[];
  #isLabelled: boolean;
  #cancelSave: (() => void) | undefined;

  constructor(store: LocalStore, tickets: Tickets, shards: readonly number[]) {
    this.#store = store;
    this.#tickets = tickets;
    this.#isLabelled = store.owner === 'this';
    this.#progress = shards.map((shard) => {
      const saved = store.bookmark(shard);
      const { position, aheadOn: inherited } = saved ?? {};
      return { position, awaited: new Set(), server: undefined, inherited, saved };
    });
  }

  async catchUp(stream: Stream): Promise<void> {
    const { shard } = stream;
    const progress = this.#progress[shard];
    const due = [...progress.awaited];
    let last = { head: '', server: '' };
    for await (const page of stream.pages(() => progress.position)) {
      last = page;
      this.#tickets.hear(shard, page);
      const isTrusted = (progress.inherited ?? page.server) === page.server;
      if (page.changes && isTrusted) this.#apply(progress, page.changes);
      else this.#startOver(shard, page.head);
    }
    if (due.some((position) => progress.awaited.has(position))) this.#startOver(shard, last.head);
    if (progress.inherited !== undefined || progress.server !== last.server) this.#saveSoon();
    progress.inherited = undefined;
    progress.server = last.server;
  }

  /** The copies go first, so that no crash leaves one. */
  beforeChange(places: readonly Place[] | undefined): void {
    this.#store.drop(places);
  }

  isReadyFor(): boolean {
    return true;
  }

  keep(shard: number, position: string, store: () => void): undefined {
    const progress = this.#progress[shard];
    if (isAfter(position, progress.position)) progress.awaited.add(position);
    const { saved } = progress;
    if (saved?.aheadOn === undefined && isAfter(position, saved?.position)) this.#save(shard);
    store();
  }

  save(): void {
    this.#cancelSave?.();
    this.#cancelSave = undefined;
    for (const shard of this.#progress.keys()) this.#save(shard);
  }

  #apply(progress: Progress, changes: readonly Change[]): void {
    if (changes.length === 0) return;
    this.#store.drop(placesIn(changes.filter(({ isOwn, places }) => !isOwn || !places)));
    for (const { position } of changes) progress.awaited.delete((progress.position = position));
    this.#saveSoon();
  }

  #startOver(shard: number, head: string): void {
    const progress = this.#progress[shard];
    this.#tickets.voidAll(shard);
    if (this.#isLabelled) this.#store.dropShard(shard);
    else this.#store.takeOver();
    this.#isLabelled = true;
    progress.awaited.clear();
    progress.inherited = undefined;
    progress.position = head;
    // At once, since the next copies are no part of the history that the old bookmark is in.
    this.#save(shard);
  }

  #save(shard: number): void {
    const progress = this.#progress[shard];
    const { position, awaited, server, inherited, saved } = progress;
    const aheadOn = inherited ?? (awaited.size > 0 ? server : undefined);
    if (position === undefined || (position === saved?.position && aheadOn === saved.aheadOn))
      return;
    this.#store.mark(shard, { position, aheadOn });
    progress.saved = { position, aheadOn };
  }

  #saveSoon(): void {
    this.#cancelSave ??= startTimer(SAVE_DELAY_MS, () => {
      try {
        this.save();
      } catch (error) {
        if (codeOf(error) !== 'ERR_CACHE_CLOSED') this.#store.access.report(error);
      }
    });
  }
}
