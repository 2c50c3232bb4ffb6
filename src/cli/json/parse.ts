import { badOption, checkObject } from '../../contract/checks.ts';
import { CacheError, messageOf } from '../../contract/errors.ts';
import { MAX_DEPTH } from '../../contract/limits.ts';
import { binaryFromText } from './binary.ts';
import { mapFields, tagOf } from './tags.ts';
import { parseTime } from './time.ts';

const SPECIAL_NUMBERS: readonly unknown[] = ['NaN', 'Infinity', '-Infinity', '-0'];

/** Like `JSON.parse`, but refuses a whole number that would come out as another. */
export function parseJson(text: string): unknown {
  let json: unknown;
  try {
    json = JSON.parse(text);
  } catch (cause) {
    throw new CacheError('ERR_CACHE_VALUE', `Not valid JSON: ${messageOf(cause)}.`, { cause });
  }
  // Up to 15 digits are always exact.
  if (/\d{16}/.test(text)) assertExactIntegers(text);
  return json;
}

/** The value that tagged JSON stands for, which is one that a cache accepts. */
export function toValue(json: unknown): unknown {
  const value = revive(json, 0);
  if (value !== undefined) return value;
  throw new CacheError('ERR_CACHE_VALUE', 'A value cannot be undefined.');
}

function assertExactIntegers(text: string): void {
  const withoutStrings = text.replace(/\\./g, '').replace(/"[^"]*"/g, '');
  for (const [digits] of withoutStrings.matchAll(/(?<![\d.])\d{16,}(?![\d.eE])/g)) {
    const number = Number(digits);
    if (String(number) === digits) continue;
    if (Number.isFinite(number) && BigInt(number) === BigInt(digits)) continue;
    const remedy = 'Write it as a string, or as {"$BigInt":"..."}.';
    throw new CacheError('ERR_CACHE_VALUE', `A number cannot hold ${digits} exactly. ${remedy}`);
  }
}

function revive(json: unknown, depth: number): unknown {
  if (json === Infinity || json === -Infinity) {
    throw new CacheError('ERR_CACHE_VALUE', `A number is beyond ${Number.MAX_VALUE}.`);
  }
  if (typeof json !== 'object' || json === null) return json;
  if (Array.isArray(json)) return json.map(reviverWithin(depth));
  const tag = tagOf(json);
  if (tag === undefined) return mapFields(json, reviverWithin(depth));
  return reviveTagged(tag, (json as Record<string, unknown>)[tag], depth);
}

/** Revives the members of a container that lies at `depth`. */
function reviverWithin(depth: number): (json: unknown) => unknown {
  if (depth < MAX_DEPTH) return (json) => revive(json, depth + 1);
  throw new CacheError('ERR_CACHE_TOO_LARGE', `The value is nested over ${MAX_DEPTH} levels deep.`);
}

function reviveTagged(tag: string, body: unknown, depth: number): unknown {
  switch (tag) {
    case '$undefined':
      if (body === true) return undefined;
      throw badOption(tag, 'true', body);
    case '$Number':
      if (SPECIAL_NUMBERS.includes(body)) return Number(body);
      throw badOption(tag, "'NaN', 'Infinity', '-Infinity' or '-0'", body);
    case '$BigInt':
      if (typeof body === 'string' && /^-?\d+$/.test(body)) return BigInt(body);
      throw badOption(tag, 'a string of digits', body);
    case '$Date':
      return new Date(body === null ? NaN : parseTime(tag, body));
    case '$RegExp':
      return reviveRegExp(body, reviverWithin(depth));
    case '$Map':
      return reviveMap(body, reviverWithin(depth));
    case '$Set':
      if (Array.isArray(body)) return new Set(body.map(reviverWithin(depth)));
      throw badOption(tag, 'an array', body);
    case '$Object':
      checkObject(tag, body);
      return mapFields(body, reviverWithin(depth));
    default:
      return binaryFromText(tag.slice(1), body);
  }
}

function reviveRegExp(body: unknown, member: (json: unknown) => unknown): RegExp {
  const [source, flags, lastIndex = 0, ...rest] = Array.isArray(body) ? (body as unknown[]) : [];
  if (typeof source !== 'string' || typeof flags !== 'string' || rest.length > 0) {
    throw badOption('$RegExp', '[source, flags, lastIndex]', body);
  }
  return Object.assign(new RegExp(source, flags), { lastIndex: member(lastIndex) });
}

function reviveMap(body: unknown, member: (json: unknown) => unknown): Map<unknown, unknown> {
  if (!Array.isArray(body) || !body.every(isPair)) {
    throw badOption('$Map', 'an array of [key, value] pairs', body);
  }
  return new Map(body.map(([key, value]) => [member(key), member(value)]));
}

function isPair(json: unknown): json is [unknown, unknown] {
  return Array.isArray(json) && json.length === 2;
}
