import { randomUUID } from 'node:crypto';
import { onTestFinished } from 'vitest';
import { withRedis } from '../../src/redis/index.ts';
import { openCache } from '../support/cache.ts';
import { temporaryDirectory } from '../support/directory.ts';

/** Returns a function that starts nodes of one new fleet, each with its own client and log. */
export function newFleet(server, shared = {}) {
  const prefix = shared.prefix ?? randomUUID();
  async function join({ directory = temporaryDirectory(), client: given, ...options } = {}) {
    const client = given ?? (await server.connect());
    if (!given) onTestFinished(() => client.destroy());
    const local = await openCache(directory);
    const tier = await withRedis(local, client, { timeout: '1h', prefix, ...shared, ...options });
    onTestFinished(() => tier.close());
    const leave = () => tier.close().then(() => local.close());
    return { tier, local, client, directory, leave };
  }
  return Object.assign(join, { prefix });
}
