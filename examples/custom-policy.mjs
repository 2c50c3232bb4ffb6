// A policy of your own: check it, then give it to a cache.

import { Cache, definePolicy } from 'aof-cache';
import { checkPolicy } from 'aof-cache/testing';

/** Evicts the largest entry. */
const largestFirst = definePolicy('largest-first', (state) => {
  const sizes = state.heap('sizes');
  return {
    onGet() {},
    onSet: (slot, { size }) => sizes.set(slot, -size),
    onDelete: (slot) => sizes.remove(slot),
    evict: () => sizes.min(),
  };
});

checkPolicy(largestFirst);
console.log('largestFirst passes');

const files = new Cache({ maxBytes: 1000, sizeOf: (file) => file.length, policy: largestFirst });
for (const [name, bytes] of Object.entries({ logo: 100, video: 700, icon: 50, font: 300 })) {
  files.set(name, Buffer.alloc(bytes));
}
console.log(`kept: ${Array.from(files, ([name]) => name).join(', ')}`);

try {
  checkPolicy(
    definePolicy('careless', (state) => ({ ...largestFirst.create(state), onDelete() {} })),
  );
} catch (error) {
  console.log(`\nWithout its onDelete:\n${error.message}`);
}
