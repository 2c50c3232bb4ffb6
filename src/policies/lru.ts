import { definePolicy } from './definition.ts';

/** Least recently used: evicts the entry that was read or written longest ago. */
export const lru = definePolicy('lru', (state) => {
  const queue = state.list('queue');
  return {
    onGet: (slot) => queue.moveToBack(slot),
    onSet: (slot) => queue.moveToBack(slot),
    onDelete: (slot) => queue.remove(slot),
    evict: () => queue.first(),
    *ranking() {
      for (let slot = queue.last(); slot !== undefined; slot = queue.previous(slot)) yield slot;
    },
  };
});
