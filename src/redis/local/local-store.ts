import { TIER, type TierAccess } from '../../contract/tier-access.ts';
import type { Cache, Key } from '../../index.ts';
import { Buffer } from '../../runtime/built-ins.ts';
import type { Keyspace, Place } from '../server/keyspace.ts';

/** The note that says whose copies the cache holds. */
const LABEL = 'redis';

const NOTHING = new Uint8Array(0);

/** How far the copies of one shard have followed its stream. */
export interface Bookmark {
  readonly position: string;
  /** Set if some copies may be of later writes, which only this server is sure to have. */
  readonly aheadOn?: string | undefined;
}

interface Label {
  readonly identity: string;
  /** Version 1.0 kept its bookmarks here. */
  readonly positions?: readonly (string | null)[];
}

/**
 * The user's cache, and the notes in its log that say what its entries are copies of. A bookmark
 * follows the removals that it stands for, so whatever prefix of the log a crash leaves, catching up
 * from there is right.
 */
export class LocalStore {
  readonly access: TierAccess<unknown>;
  readonly #cache: Cache;
  readonly #keyspace: Keyspace;
  /** Kept parsed, since a shared cache asks on every read. */
  #label: { bytes: Uint8Array | undefined; parsed: Label | undefined } | undefined;

  constructor(cache: Cache, keyspace: Keyspace) {
    this.#cache = cache;
    this.access = cache[TIER];
    this.#keyspace = keyspace;
  }

  /** Whose copies the log says that it holds. */
  get owner(): 'this' | 'another' | 'nobody' {
    const label = this.#readLabel();
    if (label === undefined) return 'nobody';
    return label.identity === this.#keyspace.identity ? 'this' : 'another';
  }

  /** Empties the cache, and makes it this keyspace's. */
  takeOver(): void {
    this.#cache.clear();
    for (const shard of this.#keyspace.shards) {
      if (this.read(noteOf(shard)) !== undefined) this.access.writeNote(noteOf(shard), NOTHING);
    }
    this.write(LABEL, { identity: this.#keyspace.identity } satisfies Label);
  }

  bookmark(shard: number): Bookmark | undefined {
    if (this.owner !== 'this') return undefined;
    const position = this.#readLabel()?.positions?.[shard];
    const bookmark = this.read(noteOf(shard)) as Bookmark | undefined;
    return bookmark ?? (position ? { position } : undefined);
  }

  mark(shard: number, bookmark: Bookmark): void {
    this.write(noteOf(shard), bookmark);
  }

  /** Drops the copies of `places`, or all. */
  drop(places: readonly Place[] | undefined): void {
    if (places === undefined) this.#cache.clear();
    else if (places.length > 0) this.#cache.deleteMany(places.map(({ key }) => key));
  }

  dropShard(shard: number): void {
    const match = (key: Key): boolean => this.#keyspace.place(key).shard === shard;
    if (this.#keyspace.shards.length === 1) this.#cache.clear();
    else this.#cache.deleteWhere({ match });
  }

  /** Drops the copies that have a deadline. */
  dropExpiring(): void {
    const cache = this.#cache;
    cache.deleteMany([...cache.keys()].filter((key) => cache.remainingTtl(key) !== Infinity));
  }

  read(note: string): unknown {
    return parse(this.access.readNote(note));
  }

  write(note: string, content: unknown): void {
    this.access.writeNote(note, Buffer.from(JSON.stringify(content)));
  }

  #readLabel(): Label | undefined {
    const bytes = this.access.readNote(LABEL);
    if (this.#label === undefined || this.#label.bytes !== bytes)
      this.#label = { bytes, parsed: parse(bytes) as Label | undefined };
    return this.#label.parsed;
  }
}

function noteOf(shard: number): string {
  return `${LABEL}:${shard}`;
}

function parse(bytes: Uint8Array | undefined): unknown {
  return bytes?.length ? JSON.parse(Buffer.from(bytes).toString()) : undefined;
}
