import { bytesIn } from '../../contract/size.ts';
import { InvalidArgumentError } from 'commander';
import { CacheError } from '../../contract/errors.ts';
import { MAX_ENTRIES } from '../../contract/limits.ts';
import { formatCount } from '../figures.ts';
import { EVICTING_POLICIES, type EvictingPolicy } from './policies.ts';

/** Each size replays the trace once for every policy. */
const MAX_SIZES = 100;

/** The sizes in a `--sizes` list, ascending and each once. */
export function parseSizes(list: string, inBytes: boolean): number[] {
  const sizes = new Set(itemsOf(list).map(inBytes ? parseBytes : parseEntries));
  if (sizes.size > MAX_SIZES) throw badSizes(`Give ${MAX_SIZES} sizes at most.`);
  return [...sizes].sort((a, b) => a - b);
}

/** The policies in a `--policies` list, in its order and each once. */
export function parsePolicies(list: string): EvictingPolicy[] {
  return [...new Set(itemsOf(list).map(parsePolicy))];
}

function itemsOf(list: string): string[] {
  return list.split(',').map((item) => item.trim());
}

function parseEntries(text: string): number {
  // A leading zero is refused because it is the sign of a thousands separator, as in 1,050.
  if (/^[1-9]\d*$/.test(text) && Number(text) <= MAX_ENTRIES) return Number(text);
  const hint = /b$/i.test(text) ? ' For limits in bytes, add --bytes.' : '';
  throw badSizes(
    `A size is a number of entries from 1 to ${formatCount(MAX_ENTRIES)}, in digits only: 500,20000.${hint}`,
  );
}

function parseBytes(text: string): number {
  const bytes = /^0\d/.test(text) ? undefined : bytesIn(text);
  if (bytes !== undefined && bytes >= 1 && Number.isSafeInteger(bytes)) return bytes;
  throw badSizes('With --bytes, a size is from 1 byte to 9000TB, as in 4096,500kB,64MiB.');
}

/** What a size is depends on `--bytes`, which may come later, so commander cannot do the checking. */
function badSizes(advice: string): Error {
  return new CacheError('ERR_CACHE_OPTION', `--sizes is invalid. ${advice}`);
}

function parsePolicy(text: string): EvictingPolicy {
  const policy = EVICTING_POLICIES.find((name) => name === text.toLowerCase());
  if (policy !== undefined) return policy;
  throw new InvalidArgumentError(`Choose from ${EVICTING_POLICIES.join(', ')}.`);
}
