import { badOption } from './checks.ts';

const SIZE = /^(\d+(?:\.\d+)?) ?(?:([kmgt])(i?)b|b)?$/i;

/** Bytes, `Infinity`, or a string such as `'500MB'` (powers of 1000) or `'2GiB'` (powers of 1024). */
export type Size = number | `${number}${'B' | 'kB' | `${'K' | 'M' | 'G' | 'T'}${'B' | 'iB'}`}`;

/** The bytes in the size called `name`, which must be `min` or more. `fallback` if it is absent. */
export function toBytes(name: string, size: unknown, fallback: number, min = 1): number {
  if (size === undefined) return fallback;
  const bytes = typeof size === 'string' && /b$/i.test(size) ? bytesIn(size) : size;
  if (typeof bytes === 'number' && bytes >= min && Math.floor(bytes) === bytes) return bytes;
  throw badOption(
    name,
    `a whole number of at least ${min}, Infinity, or a size such as '500MB' or '2GiB'`,
    size,
  );
}

/** The bytes in a text such as `4096`, `500kB` or `64MiB`, or `undefined` for what is no size. */
export function bytesIn(text: string): number | undefined {
  const match: (string | undefined)[] | null = SIZE.exec(text);
  if (match === null) return undefined;
  const [, amount, prefix, binary] = match;
  const power = prefix === undefined ? 0 : 'kmgt'.indexOf(prefix.toLowerCase()) + 1;
  return Math.floor(Number(amount) * (binary ? 1024 : 1000) ** power);
}
