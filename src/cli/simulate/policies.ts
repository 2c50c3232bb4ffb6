import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { CacheError, messageOf } from '../../contract/errors.ts';
import type { Key } from '../../contract/key.ts';
import type { EvictionPolicy, PolicyDefinition, PolicyName } from '../../index.ts';

/** A policy that makes room by itself. */
export type EvictingPolicy = Exclude<PolicyName, 'none'>;

/** A policy in the race. */
export interface Entrant {
  readonly name: string;
  /** The `policy` option for one more cache. */
  readonly create: () => EvictingPolicy | PolicyDefinition<Key, number> | EvictionPolicy<Key>;
}

/** How a curve is drawn. `marker` is an SVG path around the origin. */
export interface CurveStyle {
  readonly colour: string;
  readonly marker?: string;
  readonly dashes?: string;
}

/**
 * Every evicting policy, in the order of the table. The colours are those of Okabe and Ito, which
 * colour-blind readers can tell apart, with grey for their faint yellow. Markers repeat the
 * distinction.
 */
const CURVE_STYLES: Readonly<Record<EvictingPolicy, CurveStyle>> = {
  adaptive: { colour: '#000000', marker: 'M-4 0a4 4 0 1 0 8 0a4 4 0 1 0-8 0z' },
  lru: { colour: '#0072b2', marker: 'M-4-4h8v8h-8z' },
  fifo: { colour: '#8c8c8c', marker: 'M0-5l5 9h-10z' },
  lfu: { colour: '#e69f00', marker: 'M0 5l5-9h-10z' },
  sieve: { colour: '#009e73', marker: 'M0-5l5 5l-5 5l-5-5z' },
  s3fifo: { colour: '#d55e00', marker: 'M-4-4l8 8m0-8l-8 8' },
  lirs: { colour: '#cc79a7', marker: 'M0-6v12m-6-6h12' },
  tinylfu: { colour: '#56b4e9', marker: 'M5 0l-9 5v-10z' },
};

/** The names of the evicting policies. */
export const EVICTING_POLICIES = Object.keys(CURVE_STYLES) as readonly EvictingPolicy[];

/** For users' policies, in turn. */
const OWN_STYLES: readonly CurveStyle[] = [
  { colour: '#b00020', marker: 'M0-6l2 4l4 2l-4 2l-2 4l-2-4l-4-2l4-2z' },
  { colour: '#5b2c9e', marker: 'M-5 0l9 5v-10z' },
  { colour: '#6b4f1d', marker: 'M-5 0l2.5-4h5l2.5 4l-2.5 4h-5z' },
];

/** The style of the policy `name`, which stands in `column`. */
export function styleOf(name: string, column: number): CurveStyle {
  const builtIn = EVICTING_POLICIES.find((each) => each === name);
  return builtIn ? CURVE_STYLES[builtIn] : OWN_STYLES[column % OWN_STYLES.length];
}

/** The policies of the modules in `files`, and then `builtIn`. No two have the same name. */
export async function entrantsOf(
  files: readonly string[],
  builtIn: readonly EvictingPolicy[],
): Promise<Entrant[]> {
  const entrants: Entrant[] = [];
  const taken = new Set<string>(EVICTING_POLICIES);
  for (const file of files) {
    for (const { name: own, create } of await load(file)) {
      let name = own;
      for (let copy = 2; taken.has(name); copy++) name = `${own} (${copy})`;
      taken.add(name);
      entrants.push({ name, create });
    }
  }
  return [...entrants, ...builtIn.map((name) => ({ name, create: () => name }))];
}

/** Every definition that a module exports, or else the `EvictionPolicy` that its default export makes. */
async function load(file: string): Promise<Entrant[]> {
  const unusable = (problem: string, cause?: unknown): CacheError =>
    new CacheError('ERR_CACHE_OPTION', `--policy ${file} ${problem}`, { cause });
  const exports = (await import(pathToFileURL(resolve(file)).href).catch((cause: unknown) => {
    throw unusable(`could not be loaded: ${messageOf(cause)}`, cause);
  })) as Record<string, unknown>;
  // What CommonJS exports is under `default`.
  const all: unknown[] = [
    ...Object.values(exports),
    ...(Object.values(Object(exports.default) as object) as unknown[]),
  ];
  const definitions = [...new Set(all.filter(isDefinition))];
  if (definitions.length > 0)
    return definitions.map((definition) => ({ name: definition.name, create: () => definition }));
  const Policy = exports.default as (new () => EvictionPolicy<Key>) | undefined;
  if (
    typeof (Policy?.prototype as Partial<EvictionPolicy<Key>> | undefined)?.evict !== 'function' ||
    Policy === undefined
  )
    throw unusable(
      'exports no policy. Export what definePolicy returns, or by default a class that implements EvictionPolicy.',
    );
  return [{ name: Policy.name, create: () => new Policy() }];
}

function isDefinition(value: unknown): value is PolicyDefinition<Key, number> {
  const { name, create } = Object(value) as Record<string, unknown>;
  return typeof value === 'object' && typeof name === 'string' && typeof create === 'function';
}
