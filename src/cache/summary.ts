import type { Key } from '../contract/key.ts';
import type { Store } from './engine/store.ts';

const KEYS_SHOWN = 10;

/** What `console.log` shows of a cache. Looking changes nothing, and reads no value. */
export function summarize<K extends Key, V>(store: Store<K, V>): object {
  if (store.isClosed) return { closed: true };
  const { entries, policyName } = store;
  const firstKeys = store.engine.retrying(() => {
    const keys: K[] = [];
    for (const key of entries.listings.byInsertion()) if (keys.push(key) === KEYS_SHOWN) break;
    return keys;
  });
  return { entries: entries.size, policy: policyName, logBytes: entries.logBytes, firstKeys };
}
