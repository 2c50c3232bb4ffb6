// The writes of a shared scenario. Each is a `call` on a cache, and a `model` that does the same to
// the contents and returns what the call must.

import { describe } from './contents.ts';

const KEYS = ['a', 'b', 'c', 'd', 'e', 'f', 'ключ', 0, 1, -2.5];
const TAGS = ['red', 'blue'];

/** No two values are alike, so contents show which writes they come from. */
function storing(random, count, least, most) {
  const tags = random.chance(0.3) ? [random.pick(TAGS)] : undefined;
  const entries = Array.from({ length: count }, () => {
    const id = `${random.below(2 ** 32)};`;
    return [random.pick(KEYS), id.padEnd(random.between(least, most), id)];
  });
  return {
    keys: entries.map(([key]) => key),
    call: (cache) =>
      void (count === 1 ? cache.set(...entries[0], { tags }) : cache.setMany(entries, { tags })),
    model(contents) {
      for (const [key, value] of entries) contents.set(key, describe(value, tags));
    },
  };
}

/** Its `call` gives a promise. */
export function anyStream(random) {
  const id = `${random.below(2 ** 32)};`;
  const [key, bytes] = [anyKey(random), Buffer.alloc(id.length + random.between(0, 20_000), id)];
  async function* source() {
    yield bytes;
  }
  return {
    keys: [key],
    call: (cache) => cache.setStream(key, source()),
    model: (contents) => void contents.set(key, describe(bytes)),
  };
}

const increment = () => ({
  keys: ['count'],
  call: (cache) => cache.increment('count'),
  model: (contents) => contents.set('count', (contents.get('count') ?? 0) + 1).get('count'),
});

function deleteMany(random) {
  const keys = Array.from({ length: random.pick([1, 1, 2, 6]) }, () => random.pick(KEYS));
  return {
    call: (cache) => cache.deleteMany(keys),
    model: (contents) => keys.filter((key) => contents.delete(key)).length,
  };
}

function deleteTagged(random) {
  const tag = random.pick(TAGS);
  return {
    call: (cache) => cache.deleteWhere({ tag }),
    model: (contents) =>
      [...contents].filter(([key, text]) => String(text).endsWith(tag) && contents.delete(key))
        .length,
  };
}

const clear = () => ({ call: (cache) => cache.clear(), model: (contents) => contents.clear() });

export const smallSet = (random) => storing(random, 1, 0, 200);
export const largeSet = (random) => storing(random, 1, 9000, 40_000);

const WRITES = [
  { weight: 40, make: smallSet },
  { weight: 4, make: (random) => storing(random, 1, 400, 4000) },
  { weight: 4, make: (random) => storing(random, 3, 0, 4000) },
  { weight: 12, make: increment },
  { weight: 12, make: deleteMany },
  { weight: 2, make: deleteTagged },
  { weight: 1, make: clear },
];

export const anyWrite = (random) => random.weighted(WRITES).make(random);
export const anyKey = (random) => random.pick(KEYS);
