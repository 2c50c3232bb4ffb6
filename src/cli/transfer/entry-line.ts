// One entry as one line of JSON: `{"key":…,"value":…,"expiresAt":…,"tags":…}`. A stream
// has `streamBytes` and `meta` in place of the value, and its bytes follow in lines like `{"bytes":"AAEC"}`.

import { checkCount, checkFlag, checkObject } from '../../contract/checks.ts';
import { checkSetOptions } from '../../contract/entry-options.ts';
import { CacheError, show, tooLarge } from '../../contract/errors.ts';
import { checkKey, type Key } from '../../contract/key.ts';
import { MAX_KEY_BYTES, MAX_STREAM_BYTES } from '../../contract/limits.ts';
import { binaryFromText } from '../json/binary.ts';
import { parseJson, toValue } from '../json/parse.ts';
import { stringify } from '../json/stringify.ts';
import { parseTime } from '../json/time.ts';

const FIELDS = ['key', 'value', 'expiresAt', 'tags', 'pinned'];
const STREAM_FIELDS = ['key', 'streamBytes', 'meta', 'expiresAt', 'tags', 'pinned'];

/** What a line holds. */
export interface Entry {
  readonly key: Key;
  /** Of a stream, its `meta`. */
  readonly value: unknown;
  /** Present if it is a stream. */
  readonly streamBytes?: number | undefined;
  readonly expiresAt?: number | undefined;
  readonly tags?: readonly string[] | undefined;
  readonly pinned?: boolean | undefined;
}

/** The line for an entry, without its line feed. */
export function formatEntry({
  key,
  value,
  streamBytes,
  expiresAt,
  tags = [],
  pinned,
}: Entry): string {
  return stringify({
    key,
    ...(streamBytes === undefined
      ? { value }
      : { streamBytes, ...(value !== undefined && { meta: value }) }),
    ...(expiresAt !== undefined && { expiresAt: formatDeadline(expiresAt) }),
    ...(tags.length > 0 && { tags }),
    ...(pinned && { pinned }),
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
  const details = {
    key,
    expiresAt,
    tags,
    ...(checkFlag('pinned', fields.pinned ?? undefined) && { pinned: true }),
  };
  if (!('streamBytes' in fields)) return { ...details, value: toValue(fields.value) };
  const streamBytes = checkCount('streamBytes', fields.streamBytes, 0, 0);
  if (streamBytes > MAX_STREAM_BYTES)
    throw tooLarge('The stream', streamBytes, `the limit of ${MAX_STREAM_BYTES}`);
  return { ...details, value: 'meta' in fields ? toValue(fields.meta) : undefined, streamBytes };
}

/** The line for some bytes of a stream. */
export function formatBytes(bytes: Buffer): string {
  return `{"bytes":"${bytes.toString('base64')}"}`;
}

/** The bytes on a line that follows a stream's first, of which `left` are still to come. */
export function parseBytes(line: string, left: number): Buffer {
  const json = parseJson(line);
  const { bytes: text } = Object(json) as { bytes?: unknown };
  const bytes = text === undefined ? undefined : (binaryFromText('Buffer', text) as Buffer);
  if (bytes !== undefined && bytes.length <= left) return bytes;
  throw new CacheError(
    'ERR_CACHE_VALUE',
    `Expected a line with the last ${left} bytes of a stream, or some of them.`,
  );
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
  const known = 'streamBytes' in json ? STREAM_FIELDS : FIELDS;
  const unknown = Object.keys(json).find((name) => !known.includes(name));
  if (unknown !== undefined) {
    const message = `Unknown field ${show(unknown)}. The fields are: ${known.join(', ')}.`;
    throw new CacheError('ERR_CACHE_OPTION', message);
  }
  const missing = known.slice(0, 2).find((name) => !(name in json));
  if (missing === undefined) return json as Record<string, unknown>;
  throw new CacheError('ERR_CACHE_OPTION', `The field ${show(missing)} is missing.`);
}

function assertFits(key: Key): void {
  const stored = typeof key === 'object' ? key : String(key);
  const isUtf16 = typeof stored === 'string' && !stored.isWellFormed();
  const bytes = Buffer.byteLength(stored, isUtf16 ? 'utf16le' : 'utf8');
  if (bytes > MAX_KEY_BYTES) throw tooLarge('The key', bytes, `the limit of ${MAX_KEY_BYTES}`);
}
