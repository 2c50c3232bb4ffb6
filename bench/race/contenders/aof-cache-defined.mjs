import { definePolicy } from '../../../dist/index.mjs';
import { open as openCache } from './aof-cache.mjs';

/** The LRU of docs/policies.md. */
const policy = definePolicy('my-lru', (state) => {
  const queue = state.list('queue');
  return {
    onGet: (slot) => queue.moveToBack(slot),
    onSet: (slot) => queue.moveToBack(slot),
    onDelete: (slot) => queue.remove(slot),
    evict: () => queue.first(),
  };
});

export const open = (options) => openCache({ ...options, policy });
