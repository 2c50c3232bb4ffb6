import { checkFields } from '../../contract/checks.ts';
import type { Key } from '../../contract/key.ts';
import { checkDefaults, type Lifetimes } from '../expiry/lifetimes.ts';
import { givenIn } from '../sharing/shared-limits.ts';
import type { Resizing } from '../store/limits.ts';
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
  const plan = (): Resizing<K, V> => {
    const defaults = checkDefaults(given, lifetimes.defaults);
    const limits = checkLimits(given, store.limits);
    const announcing = store.sharing?.limits.announcing(givenIn(given)) ?? [];
    const apply = (): void => void (lifetimes.defaults = defaults);
    return { limits, alongside: [...announcing, { apply }] };
  };
  // A view may be configured too, and that is no write.
  if (store.sharing) store.atomically(() => store.resize(plan));
  else store.resize(plan);
}
