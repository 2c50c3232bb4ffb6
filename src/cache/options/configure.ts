import { checkFields } from '../../contract/checks.ts';
import type { Key } from '../../contract/key.ts';
import { checkDefaults, type Lifetimes } from '../expiry/lifetimes.ts';
import { givenIn } from '../sharing/shared-limits.ts';
import type { Store } from '../store/store.ts';
import type { ConfigureOptions } from './options.ts';
import { checkLimits } from './settings.ts';

/** Changes the limits and the default lifetimes of a cache, or throws and leaves both. */
export function configure<K extends Key, V>(
  store: Store<K, V>,
  lifetimes: Lifetimes<K, V>,
  options: ConfigureOptions<K, V>,
): void {
  store.assertOpen();
  const given = checkFields('the options', options, ['maxEntries', 'maxBytes', 'ttl', 'idle']);
  const apply = (): void => {
    const defaults = checkDefaults(given, lifetimes.defaults);
    store.resize(checkLimits(given, store.limits), [
      ...(store.sharing?.limits.announcing(givenIn(given)) ?? []),
      { apply: () => void (lifetimes.defaults = defaults) },
    ]);
  };
  // A view may be configured too, and that is no write.
  if (store.sharing) store.atomically(apply);
  else apply();
}
