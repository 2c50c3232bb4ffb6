import { withAofCache } from './aof-cache.mjs';
import { fill, verify } from './calls.mjs';
import { withRedis } from './redis.mjs';

/** The contender that is held to the target. */
export const SUBJECT = 'aof-cache';

const CONTENDERS = [
  [SUBJECT, withAofCache],
  ['node-redis, JSON', (options, work) => withRedis({ ...options, encoding: 'json' }, work)],
  [
    'node-redis, MessagePack',
    (options, work) => withRedis({ ...options, encoding: 'msgpack' }, work),
  ],
];

/** Calls `work` with `{ name, store }` for every contender, each filled with `data` and checked. */
export function withStores(data, { durable }, work, stores = []) {
  if (stores.length === CONTENDERS.length) return work(stores);
  const [name, withStore] = CONTENDERS[stores.length];
  return withStore({ entries: data.keys.length, durable }, async (store) => {
    // This also warms up both calls before any is timed.
    await fill(store, data);
    await verify(store, data);
    return withStores(data, { durable }, work, [...stores, { name, store }]);
  });
}

/** Gives `{ name, samples }` for each store. Every round starts one store further along. */
export async function runRounds(stores, rounds, measure) {
  const rows = stores.map(({ name }) => ({ name, samples: [] }));
  for (let round = 0; round < rounds; round++) {
    for (let place = 0; place < stores.length; place++) {
      const index = (round + place) % stores.length;
      rows[index].samples.push(await measure(stores[index].store, round));
    }
  }
  return rows;
}
