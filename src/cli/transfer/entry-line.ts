// One entry as one line of JSON: `{"key":…,"value":…,"expiresAt":…,"tags":…}`.

import { checkObject } from '../../contract/checks.ts';
import { checkSetOptions } from '../../contract/entry-options.ts';
import { CacheError, show, tooLarge } from '../../contract/errors.ts';
import { checkKey, type Key } from '../../contract/key.ts';
import { MAX_KEY_BYTES } from '../../contract/limits.ts';
import { parseJson, toValue } from '../json/parse.ts';
import { stringify } from '../json/stringify.ts';
import { parseTime } from '../json/time.ts';

const REQUIRED_FIELDS = ['key', 'value'];
const FIELDS = [...REQUIRED_FIELDS, 'expiresAt', 'tags'];

/** What a line holds. */
export interface Entry {
  readonly key: Key;
  readonly value: unknown;
  readonly expiresAt?: number | undefined;
  readonly tags?: readonly string[] | undefined;
}

/** The line for an entry, without its line feed. */
export function formatEntry({ key, value, expiresAt, tags = [] }: Entry): string {
  return stringify({
    key,
    value,
    ...(expiresAt !== undefined && { expiresAt: formatDeadline(expiresAt) }),
    ...(tags.length > 0 && { tags }),
  });
}

/** The entry on a line. Throws unless a cache without limits would take it. */
export function parseEntry(line: string): Entry {
  const fields = parseFields(line);
  const key = toValue(fields.key);
  checkKey(key);
  assertFits(key);
  // Tools that write every column give null for none.
  const deadline = fields.expiresAt ?? undefined;
  const { expiresAt, tags } = checkSetOptions({
    expiresAt: parseDeadline(deadline),
    tags: (fields.tags ?? undefined) as string[] | undefined,
  });
  return { key, value: toValue(fields.value), expiresAt, tags };
}

/** A deadline with a fraction, or beyond the range of a `Date`, stays a number. */
function formatDeadline(ms: number): string | number {
  const date = new Date(ms);
  return date.getTime() === ms ? date.toISOString() : ms;
}

function parseDeadline(json: unknown): number | undefined {
  return json === undefined || typeof json === 'number' ? json : parseTime('expiresAt', json);
}

function parseFields(line: string): Record<string, unknown> {
  if (line.startsWith('[')) {
    const message = 'Expected one object on each line, not an array. jq -c ".[]" converts it.';
    throw new CacheError('ERR_CACHE_VALUE', message);
  }
  const json = parseJson(line);
  checkObject('Each line', json);
  const unknown = Object.keys(json).find((name) => !FIELDS.includes(name));
  if (unknown !== undefined) {
    const message = `Unknown field ${show(unknown)}. The fields are: ${FIELDS.join(', ')}.`;
    throw new CacheError('ERR_CACHE_OPTION', message);
  }
  const missing = REQUIRED_FIELDS.find((name) => !(name in json));
  if (missing === undefined) return json as Record<string, unknown>;
  throw new CacheError('ERR_CACHE_OPTION', `The field ${show(missing)} is missing.`);
}

function assertFits(key: Key): void {
  const stored = typeof key === 'object' ? key : String(key);
  const isUtf16 = typeof stored === 'string' && !stored.isWellFormed();
  const bytes = Buffer.byteLength(stored, isUtf16 ? 'utf16le' : 'utf8');
  if (bytes > MAX_KEY_BYTES) throw tooLarge('The key', bytes, `the limit of ${MAX_KEY_BYTES}`);
}
