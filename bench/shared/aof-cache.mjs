import { fork } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { openShared } from '../../dist/multiprocess.mjs';
import { inScratchDirectory } from '../scratch.mjs';
import { withChild } from './child.mjs';

/** Calls `work(client, killOwner)` with a client of an empty cache that another process owns. */
export function withAofCache({ entries }, work) {
  return inScratchDirectory((directory) => {
    const owner = fork(join(import.meta.dirname, 'owner.mjs'), [directory, String(entries)]);
    return withChild(owner, once(owner, 'message'), async (killOwner) => {
      const client = await openShared(directory, { maxEntries: entries });
      try {
        return await work(client, killOwner);
      } finally {
        await client.close();
      }
    });
  });
}
