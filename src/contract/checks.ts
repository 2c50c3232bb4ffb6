// Checks of what callers pass as options. Each refusal names the option and what it accepts.

import { CacheError, show } from './errors.ts';
import { isKey } from './key.ts';
import { hintFor } from './option-hints.ts';

/** The error for an option or argument called `name` that is not what was `expected`. */
export function badOption(name: string, expected: string, value: unknown): CacheError {
  return new CacheError('ERR_CACHE_OPTION', `${name} must be ${expected}, not ${show(value)}.`);
}

/** Throws unless `value` is an object that can hold options. */
export function checkObject(name: string, value: unknown): asserts value is object {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) {
    throw badOption(name, 'an object', value);
  }
}

/** The fields of an options object, which may have only the `known` ones. */
export function checkFields<Name extends string>(
  name: string,
  value: unknown,
  known: readonly Name[],
): Partial<Record<Name, unknown>> {
  if (value === undefined) return {};
  checkObject(name, value);
  for (const field in value) {
    if ((known as readonly string[]).includes(field)) continue;
    const hint = hintFor(field, known);
    const advice = `${hint === undefined ? '' : `Use ${hint}. `}The options are: ${known.join(', ')}.`;
    throw new CacheError('ERR_CACHE_OPTION', `Unknown option ${show(field)} in ${name}. ${advice}`);
  }
  return value;
}

/** A whole number from `min` up, or `Infinity`. */
export function checkCount(name: string, value: unknown, fallback: number, min = 1): number {
  if (value === undefined) return fallback;
  if (typeof value === 'number' && value >= min && Math.floor(value) === value) return value;
  throw badOption(name, `a whole number of at least ${min}, or Infinity`, value);
}

/** One of `choices`; the first is the default. */
export function checkChoice<T extends string>(
  name: string,
  value: unknown,
  choices: readonly T[],
): T {
  if (value === undefined) return choices[0];
  if (choices.includes(value as T)) return value as T;
  throw badOption(name, `one of ${choices.map((choice) => `'${choice}'`).join(', ')}`, value);
}

/** A boolean that is false by default. */
export function checkFlag(name: string, value: unknown): boolean {
  if (value === undefined || typeof value === 'boolean') return value ?? false;
  throw badOption(name, 'true or false', value);
}

/** Throws unless `value` is a function. */
export function checkFunction(name: string, value: unknown): void {
  if (typeof value !== 'function') throw badOption(name, 'a function', value);
}

/** Throws unless `value` is a function or absent. */
export function checkOptionalFunction(name: string, value: unknown): void {
  if (value !== undefined) checkFunction(name, value);
}

/** A collection. A single key is refused, since its characters or bytes are never what was meant. */
export function checkIterable<T>(name: string, value: Iterable<T>): Iterable<T> {
  const isCollection = Symbol.iterator in Object(value) && !isKey(value);
  if (isCollection) return value;
  throw badOption(name, 'an array or another iterable', value);
}

/** The entries of a batch, each checked to be a pair as its turn comes. */
export function* checkEntries<T>(entries: Iterable<T>): Iterable<T> {
  for (const entry of checkIterable('The entries', entries)) {
    if (!Array.isArray(entry)) throw badOption('Each of the entries', '[key, value]', entry);
    yield entry;
  }
}

/** The path of a cache's directory. */
export function checkDirectory(directory: unknown): string {
  return checkPath('directory', directory);
}

/** The path of a file or a directory. */
export function checkPath(name: string, path: unknown): string {
  if (typeof path === 'string' && path !== '' && !path.includes('\0')) return path;
  throw badOption(name, 'a path', path);
}
