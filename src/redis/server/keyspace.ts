// Names in Redis:  PREFIX:{TAG}:log  is a shard's stream, and  PREFIX:{TAG}:e:ID  an entry.
//
// Redis Cluster places a name by its first pair of braces. The prefix has its own escaped, and the
// id comes later, so a shard lies on one node whatever its keys look like.

import { asBuffer, type Key } from '../../contract/key.ts';
import { Buffer, crc32 } from '../../runtime/built-ins.ts';
import { spreadTags } from './spread.ts';

/** A cluster's shards without the option. Part of the layout in Redis, so it can never change. */
const NUMBERED_SHARDS = 16;

/** A key, and where it lies in Redis. */
export interface Place<K extends Key = Key> {
  readonly key: K;
  /** The key as text: a letter for its type, a colon, and its value. */
  readonly id: string;
  readonly shard: number;
}

/** What the names of a cache are made from. */
export interface Layout {
  /** The client's own, which stays as it is. */
  readonly keyPrefix: string;
  readonly prefix: string;
  readonly isCluster: boolean;
  /** The option of that name. */
  readonly shards: number | undefined;
}

/** The names of one cache. */
export class Keyspace {
  readonly shards: readonly number[];
  /** Differs between any two keyspaces. */
  readonly identity: string;

  /** What each shard's names start with. */
  readonly #stems: readonly string[];

  constructor({ keyPrefix, prefix, isCluster, shards }: Layout) {
    const start = keyPrefix + prefix.replace(/[%{}]/g, encodeURIComponent);
    const isSpread = isCluster && shards !== undefined;
    const tags = isSpread
      ? spreadTags(start, shards)
      : Array.from({ length: isCluster ? NUMBERED_SHARDS : 1 }, (_, shard) => shard);
    this.#stems = tags.map((tag) => `${start}:{${tag}}:`);
    this.shards = [...tags.keys()];
    this.identity = `${start}:${tags.length}${isSpread ? ' spread' : ''}`;
  }

  place<K extends Key>(key: K): Place<K> {
    const id = toId(key);
    return { key, id, shard: this.shards.length === 1 ? 0 : crc32(id) % this.shards.length };
  }

  /** The place that has this id. */
  placeOf(id: string): Place {
    return this.place(fromId(id));
  }

  /** The shard's stream, and also the channel that announces new entries in it. */
  log(shard: number): string {
    return `${this.#stems[shard]}log`;
  }

  /** A name in the shard's slot that never has a value. */
  vacancy(shard: number): string {
    return `${this.#stems[shard]}none`;
  }

  /** What the names of the shard's entries start with. */
  entryPrefix(shard: number): string {
    return `${this.#stems[shard]}e:`;
  }

  entry({ id, shard }: Place): string {
    return this.entryPrefix(shard) + id;
  }

  /** The length of `entry(place)` in a command. */
  readonly bytesOf = ({ id, shard }: Place): number =>
    this.#stems[shard].length + Buffer.byteLength(id);

  /** A `SCAN` pattern for the shard's entries and nothing else. */
  pattern(shard: number): string {
    return `${this.entryPrefix(shard).replace(/[\\*?[\]]/g, '\\$&')}*`;
  }
}

function toId(key: Key): string {
  if (typeof key === 'number') return `n:${key}`;
  if (typeof key === 'bigint') return `i:${key}`;
  if (typeof key === 'object') return `b:${asBuffer(key).toString('hex')}`;
  // UTF-8 has no lone surrogates.
  return key.isWellFormed() ? `s:${key}` : `u:${Buffer.from(key, 'utf16le').toString('hex')}`;
}

function fromId(id: string): Key {
  const text = id.slice(2);
  switch (id[0]) {
    case 'n':
      return Number(text);
    case 'i':
      return BigInt(text);
    case 'b':
      return Buffer.from(text, 'hex');
    case 'u':
      return Buffer.from(text, 'hex').toString('utf16le');
    default:
      return text;
  }
}

/** Splits `items` by the shard of their places. */
export function byShard<T>(items: Iterable<T>, placeOf: (item: T) => Place): Map<number, T[]> {
  const groups = new Map<number, T[]>();
  for (const item of items) {
    const { shard } = placeOf(item);
    const group = groups.get(shard) ?? [];
    if (group.push(item) === 1) groups.set(shard, group);
  }
  return groups;
}
