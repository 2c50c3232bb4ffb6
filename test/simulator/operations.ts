// What a simulated program does to its cache.
//
// `generate` makes every random choice and returns the call, which may be made on more than one
// cache. `stores` marks a call that a failing log refuses, and that is logged whenever it returns.

const KEYS = ['a', 'b', 'c', 'd', 'e', 'ключ', 'k'.repeat(600), 0, 1, -2.5, Uint8Array.of(0, 255)];

/** Zeros are among the fillings because they are also what a lost page reads as. */
function value(random, least, most) {
  const length = random.between(least, most);
  const id = `${random.below(2 ** 32)};`;
  if (random.chance(0.5)) return id.padEnd(length, id);
  const bytes = Buffer.alloc(id.length + length, random.chance(0.2) ? 0 : id);
  bytes.write(id);
  return bytes;
}

const setting = (least, most) => (random) => {
  const entry = [random.pick(KEYS), value(random, least, most)];
  return (cache) => cache.set(...entry);
};

const onKey = (method) => (random) => {
  const key = random.pick(KEYS);
  return (cache) => cache[method](key);
};

/** Values on both sides of the length at which a record starts a frame of its own. */
export const LARGE_SET = { weight: 1, stores: true, generate: setting(9000, 24_000) };
export const SMALL_SET = { weight: 30, stores: true, generate: setting(0, 200) };

export const OPERATIONS = [
  SMALL_SET,
  { weight: 8, stores: true, generate: setting(400, 6000) },
  LARGE_SET,
  { weight: 8, generate: onKey('delete') },
  { weight: 3, generate: onKey('take') },
  { weight: 10, generate: onKey('get') },
  { weight: 1, generate: () => (cache) => cache.clear() },
];
