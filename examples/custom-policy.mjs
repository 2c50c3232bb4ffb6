// A policy of your own: check it, then give it to a cache.

import { Cache } from 'aof-cache';
import { checkPolicy } from 'aof-cache/testing';

/** Evicts the largest entry. It looks at every entry to find it, which suits a small cache. */
function largestFirst() {
  const sizes = new Map();
  return {
    onGet() {},
    onSet: (key, _slot, size) => sizes.set(key, size),
    onDelete: (key) => sizes.delete(key),
    evict: () => [...sizes].reduce((a, b) => (b[1] > a[1] ? b : a))[0],
  };
}

checkPolicy(largestFirst);
console.log('largestFirst passes');

const files = new Cache({ maxBytes: 1000, sizeOf: (file) => file.length, policy: largestFirst() });
for (const [name, bytes] of Object.entries({ logo: 100, video: 700, icon: 50, font: 300 })) {
  files.set(name, Buffer.alloc(bytes));
}
console.log(`kept: ${Array.from(files, ([name]) => name).join(', ')}`);

try {
  checkPolicy(() => ({ ...largestFirst(), onDelete() {} }));
} catch (error) {
  console.log(`\nWithout its onDelete:\n${error.message}`);
}
