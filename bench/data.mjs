// The keys, values and access orders of every benchmark. All are deterministic, so that each
// process builds the same data and can check what another one wrote.

/** Odd, so multiplying by it scatters the 32-bit integers without a collision. */
const SCATTER = 2654435761;

const ROLES = ['admin', 'editor', 'viewer'];

/** V8 keeps a concatenation as a rope, and would bill whoever reads it first for flattening it. */
const flatten = (text) => Buffer.from(text).toString();

/** A key such as `user:2654435761`, distinct for every index, as a program builds it for a call. */
export const buildKey = (index) => `user:${Math.imul(index + 1, SCATTER) >>> 0}`;

/** The same key, to be kept. */
export const makeKey = (index) => flatten(buildKey(index));

/** A six-field object of about 95 bytes in MessagePack, distinct for every index. */
export function makeValue(index) {
  const id = 1_000_000 + index;
  return {
    id,
    name: flatten(`Member ${id}`),
    email: flatten(`member${id}@example.com`),
    role: ROLES[index % ROLES.length],
    active: index % 5 !== 0,
    visits: 1000 + (index % 9000),
  };
}

/** An order of about 3.5 KB in MessagePack, with a date, nested objects and some prose. */
export function makeDocument(index) {
  const line = (_, position) => ({
    sku: flatten(`SKU-${index}-${position}`),
    title: flatten(`Article ${position} of the catalogue, in its usual size`),
    quantity: 1 + (position % 4),
    price: 4.25 + position,
    inStock: position % 3 !== 0,
  });
  return {
    id: index,
    placedAt: new Date(1_700_000_000_000 + index * 1000),
    customer: makeValue(index),
    lines: Array.from({ length: 24 }, line),
    remarks: flatten(`Order ${index}. `.padEnd(820, 'Leave it with a neighbour if nobody is in. ')),
  };
}

export const makeKeys = (count) => Array.from({ length: count }, (_, index) => makeKey(index));

export const makeValues = (count) => Array.from({ length: count }, (_, index) => makeValue(index));

/** Numbers in [0, 1) from a linear congruential generator, which is ample for ordering requests. */
export function seededRandom(seed) {
  let state = seed;
  return () => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return state / 2 ** 32;
  };
}

export function shuffled(items, random) {
  const result = [...items];
  for (let last = result.length - 1; last > 0; last--) {
    const pick = Math.floor(random() * (last + 1));
    [result[last], result[pick]] = [result[pick], result[last]];
  }
  return result;
}
