const NUMBER = new Float64Array(1);
const NUMBER_WORDS = new Int32Array(NUMBER.buffer);

/**
 * A well-mixed 32-bit hash of a key, the same in every run. Policies remember evicted keys by their
 * hashes; a collision costs at most a poor choice of victim.
 */
export function hashKey(key: unknown): number {
  if (typeof key === 'string') return hashText(key, 0x811c9dc5);
  if (typeof key === 'number') {
    NUMBER[0] = key;
    return mix(NUMBER_WORDS[0] ^ mix(NUMBER_WORDS[1]));
  }
  // Not `instanceof`: under Jest, a Buffer is no Uint8Array of this realm.
  if (!ArrayBuffer.isView(key)) return hashText(String(key), 0x27d4eb2f);
  const bytes = key as Uint8Array;
  let hash = 0x165667b1;
  for (let i = 0; i < bytes.length; i++) hash = Math.imul(hash ^ bytes[i], 0x01000193);
  return mix(hash);
}

/** FNV-1a over code units. */
function hashText(text: string, hash: number): number {
  for (let i = 0; i < text.length; i++) hash = Math.imul(hash ^ text.charCodeAt(i), 0x01000193);
  return mix(hash);
}

/** Spreads every bit of `hash` over the whole word (the finaliser of MurmurHash3). */
export function mix(hash: number): number {
  hash = Math.imul(hash ^ (hash >>> 16), 0x85ebca6b);
  hash = Math.imul(hash ^ (hash >>> 13), 0xc2b2ae35);
  return hash ^ (hash >>> 16);
}
