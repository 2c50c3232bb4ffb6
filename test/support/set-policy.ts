/** LRU as a user would write it. `overrides` replaces or adds members. */
export function setPolicy(overrides = {}) {
  const keys = new Set();
  const touch = (key) => {
    keys.delete(key);
    keys.add(key);
  };
  return {
    keys,
    onGet: touch,
    onSet: touch,
    onDelete: (key) => keys.delete(key),
    evict: () => keys.values().next().value,
    ...overrides,
  };
}
