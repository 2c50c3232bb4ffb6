import { deepStrictEqual } from 'node:assert';
import { timeNs } from '../race/stopwatch.mjs';
import { withAofCache } from './aof-cache.mjs';
import { fill, verify } from './calls.mjs';

/** Milliseconds from the owner's SIGKILL until its client, which must take over, has a value. */
export function timeTakeover(data) {
  return withAofCache({ entries: data.keys.length }, async (client, killOwner) => {
    await fill(client, data);
    const ns = await timeNs(async () => {
      // Asking only once it is gone keeps a dying owner from answering.
      await killOwner();
      deepStrictEqual(await client.get(data.keys.at(-1)), data.values.at(-1));
    });
    await verify(client, data);
    return ns / 1e6;
  });
}
