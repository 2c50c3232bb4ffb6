import type { Key } from '../contract/key.ts';
import type { Store } from './store/store.ts';

const KEYS_SHOWN = 10;

/** What `console.log` shows of a cache. Looking changes nothing, and reads no value. */
export function summarize<K extends Key, V>({
  table,
  eviction,
  access,
  disk,
}: Store<K, V>): object {
  if (access === 'closed') return { closed: true };
  const firstKeys: K[] = [];
  for (const key of table.slots.keys()) if (firstKeys.push(key) === KEYS_SHOWN) break;
  return {
    entries: table.slots.size,
    policy: eviction.policy.name,
    logBytes: disk?.logBytes,
    firstKeys,
  };
}
