// What a simulated program does to its cache.
//
// `generate` makes every random choice and returns the call, which may be made on more than one
// cache. `stores` marks a call that a failing log refuses, and that is logged whenever it returns.
// `mayStore` marks one that can be refused too, but that may also have nothing to do.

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

const TAGS = ['red', 'blue'];
const LIFETIMES = [5, 50, 500, Infinity];

const options = (random) =>
  random.chance(0.5) ? undefined : { ttl: random.pick(LIFETIMES), tags: [random.pick(TAGS)] };

const entry = (random, least, most) => [random.pick(KEYS), value(random, least, most)];

const calling =
  (method, ...args) =>
  (cache) =>
    cache[method](...args);

/** Only one key is ever pinned, so that a batch still fits in a cache of four. */
const setting = (least, most) => (random) => {
  const [key, value] = entry(random, least, most);
  const own = options(random);
  return calling(
    'set',
    key,
    value,
    key === 'a' && own?.tags[0] !== 'red' ? { ...own, pin: true } : own,
  );
};

/** Long enough to span frames. A short value stands for an entry that the batch only removes. */
function batch(random) {
  const entries = Array.from({ length: 3 }, () => entry(random, 0, 6000));
  return calling('setMany', entries, { ttl: ({ length }) => (length < 1000 ? 0 : 50) });
}

const computing = (method) => (random) => {
  const [key, result] = entry(random, 0, 200);
  return calling(method, key, () => result, options(random));
};

/** One purge makes all that falls due a single operation, as the history needs it to be. */
function advance(random) {
  const ms = random.pick([1, 10, 100]);
  return (cache, time) => {
    time.now += ms;
    cache.purgeExpired();
  };
}

const onKey = (method) => (random) => calling(method, random.pick(KEYS));

/** A stream, as its key, its chunks and its options. */
export function anyStream(random) {
  const [key, whole] = entry(random, 0, 20_000);
  const bytes = Buffer.from(whole);
  const cuts = [0, random.below(bytes.length), bytes.length];
  return {
    key,
    bytes,
    chunks: [0, 1].map((i) => bytes.subarray(cuts[i], cuts[i + 1])),
    options: options(random),
  };
}

/** Values on both sides of the length at which a record starts a frame of its own. */
export const LARGE_SET = { weight: 1, stores: true, generate: setting(9000, 24_000) };
export const SMALL_SET = { weight: 30, stores: true, generate: setting(0, 200) };

export const OPERATIONS = [
  SMALL_SET,
  { weight: 8, stores: true, generate: setting(400, 6000) },
  LARGE_SET,
  { weight: 4, mayStore: true, generate: batch },
  { weight: 3, stores: true, generate: computing('update') },
  { weight: 2, mayStore: true, generate: computing('getOrSet') },
  { weight: 3, stores: true, generate: () => calling('increment', 'count') },
  {
    weight: 5,
    mayStore: true,
    generate: (random) => calling('expire', random.pick(KEYS), random.pick(LIFETIMES)),
  },
  { weight: 5, generate: advance },
  {
    weight: 2,
    generate: (random) => calling('deleteMany', [random.pick(KEYS), random.pick(KEYS)]),
  },
  { weight: 1, generate: (random) => calling('deleteWhere', { tag: random.pick(TAGS) }) },
  { weight: 8, generate: onKey('delete') },
  { weight: 3, generate: onKey('take') },
  { weight: 10, generate: onKey('get') },
  { weight: 1, generate: () => (cache) => cache.clear() },
];
