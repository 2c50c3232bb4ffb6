// An entry on its way to Redis and back.

import type { Codec } from '../../codec/codec.ts';
import type { Rules } from '../../contract/entry-options.ts';
import { undefinedValue } from '../../contract/errors.ts';
import { asBuffer } from '../../contract/key.ts';
import type { TierAccess } from '../../contract/tier-access.ts';
import type { Argument } from '../clients/driver.ts';
import type { Place } from './keyspace.ts';

/** Thirty thousand years. Lua's numbers could not hold a later deadline exactly. */
const FOR_EVER_MS = 1e15;

/** An entry as Redis has it. */
export interface Entry {
  readonly value: unknown;
  /** The value once more, from the bytes in Redis. */
  readonly decode: () => unknown;
  readonly tags: readonly string[];
  readonly cost: number | undefined;
  /** From when it was asked for. */
  readonly ttlMs: number;
  readonly ageMs: number;
  /** By Redis's clock, if it has come from there. */
  readonly writtenAt?: number;
  /** Redis must see every use of such an entry, so no node may copy it. */
  readonly idles: boolean;
}

/** A checked and encoded write. Without an `entry` it only removes. */
export interface Outgoing {
  readonly place: Place;
  readonly entry: Entry | undefined;
  /** The field, its value and the lifetime, for the `WRITE` script. */
  readonly args: readonly Argument[];
}

/** How a cache stores its values. */
export type Encoding = Pick<TierAccess<unknown>, 'codec' | 'storedForm'>;

/** A duration for a script: whole milliseconds, or nothing for no limit. */
export function msArgument(ms: number | undefined): string {
  return ms === undefined || ms >= FOR_EVER_MS ? '' : String(Math.ceil(ms));
}

/** Tags for a script. */
export function tagsArgument(tags: readonly string[] = []): string {
  return tags.length === 0 ? '' : JSON.stringify(tags);
}

/** The tags in a script's reply. */
export function parseTags(json: Buffer): string[] {
  return json.length === 0 ? [] : (JSON.parse(json.toString()) as string[]);
}

/** Checks and encodes one write. */
export function prepare(
  place: Place,
  given: unknown,
  rules: Rules<never, unknown>,
  { codec, storedForm }: Encoding,
): Outgoing {
  if (given === undefined) throw undefinedValue(place.key);
  const value = storedForm ? storedForm(given) : given;
  // Numbers are text, so that Redis can add to them.
  const isNumber = typeof value === 'number';
  const encoded = isNumber ? numberText(value) : asBuffer(codec.encode(value));
  const untilMs = (rules.expiresAt ?? Infinity) - Date.now();
  const ttlMs = Math.min(rules.ttl?.(value, place.key as never) ?? Infinity, untilMs);
  if (ttlMs <= 0) return { place, entry: undefined, args: ['', '', ''] };
  const idles = msArgument(rules.idleMs) !== '';
  const decode = (): unknown => (typeof encoded === 'string' ? value : codec.decode(encoded));
  const entry = { value, decode, tags: rules.tags ?? [], cost: rules.cost, ttlMs, ageMs: 0, idles };
  return { place, entry, args: [isNumber ? 'n' : 'v', encoded, msArgument(ttlMs)] };
}

/** The entry in a script's reply, if there is one. */
export function parseEntry(reply: unknown, codec: Codec<unknown>): Entry | undefined {
  const fields = reply as Buffer[];
  if (fields.length === 0) return undefined;
  const [encoded, number, tags, cost] = fields;
  // A client may be set to give integers as text.
  const [idles, ttlMs, ageMs, writtenAt] = fields.slice(4).map(Number);
  const decode = (): unknown =>
    number.length > 0 ? parseNumber(number.toString()) : codec.decode(encoded);
  return {
    value: decode(),
    decode,
    tags: parseTags(tags),
    cost: cost.length > 0 ? Number(cost) : undefined,
    ttlMs: ttlMs < 0 ? Infinity : ttlMs,
    ageMs,
    writtenAt,
    idles: idles === 1,
  };
}

function numberText(number: number): string {
  return Object.is(number, -0) ? '-0' : String(number);
}

/** Lua writes `inf` for what JavaScript calls `Infinity`. */
function parseNumber(text: string): number {
  return Number(text.replace(/inf$/, 'Infinity'));
}
