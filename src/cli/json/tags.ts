// JSON for every value that a cache stores. What JSON lacks is an object with a single field, whose
// name is a tag: `{ "$BigInt": "1" }`. docs/cli.md specifies the tags.

import { BINARY_CLASSES } from './binary.ts';

const TAGS = new Set(
  [
    'undefined',
    'Number',
    'BigInt',
    'Date',
    'RegExp',
    'Map',
    'Set',
    'Object',
    ...BINARY_CLASSES,
  ].map((name) => `$${name}`),
);

/** The tag that `object` would be taken for, if any. */
export function tagOf(object: object): string | undefined {
  const fields = Object.keys(object);
  return fields.length === 1 && TAGS.has(fields[0]) ? fields[0] : undefined;
}

/** A copy of `object` with each value changed. An own `__proto__` stays an ordinary field. */
export function mapFields(object: object, change: (value: unknown) => unknown): object {
  return Object.fromEntries(Object.entries(object).map(([name, value]) => [name, change(value)]));
}
