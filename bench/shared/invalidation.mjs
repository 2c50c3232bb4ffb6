import assert from 'node:assert/strict';
import { Cache } from '../../dist/index.mjs';
import { withRedis } from '../../dist/redis.mjs';
import { withRedisServer } from './redis.mjs';

/** Microseconds from each `set` on one node until the other, with its own client, drops its copy. */
export function timeInvalidations(count) {
  return withRedisServer(async (connect) => {
    const copies = new Cache();
    const writer = await withRedis(new Cache(), await connect());
    const reader = await withRedis(copies, await connect());
    await reader.set('key', 0);
    const samples = [];
    for (let value = 1; value <= count; value++) {
      const dropped = new Promise((resolve) => copies.once('remove', resolve));
      const start = performance.now();
      const written = writer.set('key', value);
      await dropped;
      samples.push((performance.now() - start) * 1000);
      await written;
      assert.equal(await reader.get('key'), value);
    }
    await Promise.all([writer.close(), reader.close()]);
    return samples;
  });
}
