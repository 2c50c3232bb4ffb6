// What a query is, and which keys it matches. Every tier of the cache takes the same ones.

import { isRegExp } from '../runtime/built-ins.ts';
import { badOption, checkChoice, checkCount, checkFields, checkObject } from './checks.ts';
import { compareKeys, copyKey, isKey, type Key } from './key.ts';

/** Selects entries. A key must meet all the parts that are given. */
export interface Query<K = Key> {
  /** String keys that start with this. */
  prefix?: string | undefined;
  /** String keys that end with this. */
  suffix?: string | undefined;
  /** String keys that contain this. */
  contains?: string | undefined;
  /** String keys that match the expression, or any keys that the function accepts. */
  match?: RegExp | ((key: K) => boolean) | undefined;
  /** Entries that were written with this tag. */
  tag?: string | undefined;
  /** Keys from this one on. Numbers and bigints sort before strings, and strings before bytes. */
  gte?: Key | undefined;
  /** Keys before this one. */
  lt?: Key | undefined;
  /** By key (`'asc'`, the default, or `'desc'`), or as the policy ranks them (`'hottest'`). */
  order?: 'asc' | 'desc' | 'hottest' | undefined;
  /** The last key of the previous page. By key, it need not exist any more. */
  after?: K | undefined;
  /** The most results. */
  limit?: number | undefined;
}

/** The keys from `gte` up to `lt`. An end that is `undefined` is open. */
export interface KeyRange {
  readonly gte: Key | undefined;
  readonly lt: Key | undefined;
}

/** A checked {@link Query}. */
export interface Selection<K> extends KeyRange {
  readonly tag: string | undefined;
  readonly order: 'asc' | 'desc' | 'hottest';
  readonly after: K | undefined;
  readonly limit: number;
  /** Whether a key meets every part that can be judged from the key alone. */
  readonly accepts: (key: K) => boolean;
}

const TEXT_PARTS = ['prefix', 'suffix', 'contains', 'tag'] as const;
const KEY_PARTS = ['gte', 'lt', 'after'] as const;
const PARTS = [...TEXT_PARTS, ...KEY_PARTS, 'match', 'order', 'limit'] as const;

/** Checks a query. `prefix`, and `after` in a listing by key, narrow the range. */
export function checkQuery<K extends Key>(query: Query<K>): Selection<K> {
  checkObject('the query', query);
  checkTypes(checkFields('the query', query, PARTS));
  const { prefix, tag, after } = query;
  const order = checkChoice('order', query.order, ['asc', 'desc', 'hottest']);
  const gte = extreme(1, query.gte, prefix, order === 'asc' ? after : undefined);
  const end = prefix === undefined ? undefined : afterPrefix(prefix);
  const lt = extreme(-1, query.lt, end, order === 'desc' ? after : undefined);
  const matches = matcher(query);
  const accepts = (key: K): boolean =>
    (gte === undefined || compareKeys(key, gte) >= 0) &&
    (lt === undefined || compareKeys(key, lt) < 0) &&
    (after === undefined || compareKeys(key, after) !== 0) &&
    matches(key);
  return {
    gte,
    lt,
    tag,
    order,
    after,
    limit: checkCount('limit', query.limit, Infinity, 0),
    accepts,
  };
}

/** Sorts `keys` in place, by key. */
export function sortKeys<K extends Key>(keys: K[], order: 'asc' | 'desc'): K[] {
  keys.sort(compareKeys);
  return order === 'desc' ? keys.reverse() : keys;
}

function checkTypes(given: Partial<Record<(typeof PARTS)[number], unknown>>): void {
  for (const part of TEXT_PARTS) {
    const text = given[part];
    if (text !== undefined && typeof text !== 'string') throw badOption(part, 'a string', text);
  }
  for (const part of KEY_PARTS) {
    const key = given[part];
    if (key !== undefined && !isKey(key)) throw badOption(part, 'a key', key);
  }
  const { match } = given;
  if (match !== undefined && typeof match !== 'function' && !isRegExp(match)) {
    throw badOption('match', 'a RegExp or a function', match);
  }
}

function matcher<K extends Key>({ suffix, contains, match }: Query<K>): (key: K) => boolean {
  return (key) => {
    const isText = typeof key === 'string';
    if (suffix !== undefined && !(isText && key.endsWith(suffix))) return false;
    if (contains !== undefined && !(isText && key.includes(contains))) return false;
    if (typeof match === 'function') return match(copyKey(key));
    // Unlike `test`, `search` carries no position over from the previous key.
    return match === undefined || (isText && key.search(match) >= 0);
  };
}

/** The greatest (`sign` 1) or least (-1) of the keys that are given. */
function extreme(sign: number, ...keys: (Key | undefined)[]): Key | undefined {
  return keys.reduce((best, key) =>
    best === undefined || (key !== undefined && sign * compareKeys(key, best) > 0) ? key : best,
  );
}

/** The first key after all the strings that start with `prefix`. */
function afterPrefix(prefix: string): Key {
  let last = prefix.length - 1;
  while (last >= 0 && prefix.charCodeAt(last) === 0xffff) last--;
  if (last < 0) return new Uint8Array(0);
  return prefix.slice(0, last) + String.fromCharCode(prefix.charCodeAt(last) + 1);
}
