import { definePolicy } from './definition.ts';

/** First in, first out: evicts the entry that was inserted longest ago. */
export const fifo = definePolicy('fifo', (state) => {
  const queue = state.list('queue');
  return {
    onGet: () => undefined,
    onSet(slot, _entry, isNew) {
      if (isNew) queue.moveToBack(slot);
    },
    onDelete: (slot) => queue.remove(slot),
    evict: () => queue.first(),
    *ranking() {
      for (let slot = queue.last(); slot !== undefined; slot = queue.previous(slot)) yield slot;
    },
  };
});
