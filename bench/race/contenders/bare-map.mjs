import { cycleKeys } from '../write-cycle.mjs';

/** The least a bounded cache can do: it keeps no order, and looks up its victim in the script. */
export function open({ capacity }) {
  const keys = cycleKeys(capacity);
  const map = new Map();
  return {
    get: (key) => map.get(key),
    set(key, value, index) {
      if (index >= capacity) map.delete(keys[(index - capacity) % keys.length]);
      map.set(key, value);
    },
  };
}
