import * as library from '../../src/index.ts';

const { definePolicy } = library;

/** The class of each built-in policy. */
export const POLICY_CLASSES = {
  adaptive: library.AdaptivePolicy,
  lru: library.LruPolicy,
  fifo: library.FifoPolicy,
  lfu: library.LfuPolicy,
  sieve: library.SievePolicy,
  s3fifo: library.S3FifoPolicy,
  lirs: library.LirsPolicy,
  tinylfu: library.TinyLfuPolicy,
  none: library.NoEvictionPolicy,
};

export function slotsOf(list) {
  const slots = [];
  for (let slot = list.first(); slot !== undefined; slot = list.next(slot)) slots.push(slot);
  return slots;
}

export const lruHooks = (state) => {
  const queue = state.list('queue');
  return {
    onGet: (slot) => queue.moveToBack(slot),
    onSet: (slot) => queue.moveToBack(slot),
    onDelete: (slot) => queue.remove(slot),
    evict: () => queue.first(),
    ranking: () => slotsOf(queue).reverse(),
  };
};

export const definedLru = definePolicy('my-lru', lruHooks);

/** GreedyDual-Size, with a list for each tag besides. It uses every kind of structure, and reads its entries. */
export const busyPolicy = definePolicy('busy', (state) => {
  const [worth, weight, floor] = [
    state.heap('worth'),
    state.column('weight'),
    state.counter('floor'),
  ];
  const listOf = ({ tags }) => state.list(`tag ${tags[0]}`);
  const renew = (slot) => worth.set(slot, floor.value + weight.get(slot));
  return {
    onGet: renew,
    onSet(slot, entry, isNew) {
      if (!isNew) listOf(state.entry(slot)).remove(slot);
      listOf(entry).moveToBack(slot);
      weight.set(slot, entry.cost / entry.size);
      renew(slot);
    },
    onDelete(slot, entry) {
      if (!listOf(entry).has(slot)) throw new Error(`slot ${slot} is not in the list of its tag`);
      listOf(entry).remove(slot);
      worth.remove(slot);
    },
    evict() {
      floor.value = worth.get(worth.min());
      return worth.min();
    },
    ranking: () => worth.sorted().reverse(),
  };
});

/** LRU within each tenant, which is what a key has before its colon. None has more than `quota` entries. */
export const tenantPolicy = (quota) =>
  definePolicy('tenants', (state) => {
    const all = state.list('all');
    const listOf = ({ key }) => state.list(`tenant ${String(key).split(':')[0]}`);
    const needsRoom = (incoming) => listOf(incoming).size >= quota;
    const use = (slot, entry) => [all, listOf(entry)].forEach((list) => list.moveToBack(slot));
    return {
      onGet: (slot) => use(slot, state.entry(slot)),
      onSet: use,
      onDelete: (slot, entry) => [all, listOf(entry)].forEach((list) => list.remove(slot)),
      needsRoom,
      evict: (incoming) => (incoming && needsRoom(incoming) ? listOf(incoming) : all).first(),
    };
  });
