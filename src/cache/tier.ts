import type { Codec } from '../codec/codec.ts';
import { messagePack } from '../codec/message-pack.ts';
import type { Key } from '../contract/key.ts';
import type { TierAccess } from '../contract/tier-access.ts';
import { ownKey } from './writing/encoder.ts';
import type { Store } from './store/store.ts';

/** The {@link TierAccess} of a store. */
export function accessForTier<K extends Key, V>(store: Store<K, V>): TierAccess<V> {
  return {
    codec: store.encoder.codec ?? (messagePack as Codec<V>),
    assertWritable: () => store.assertWritable(),
    ownKey,
    readNote: (name) => store.log?.notes.get(name),
    writeNote(name, bytes) {
      store.assertAppendable();
      store.log?.note(name, bytes);
      store.settle();
    },
  };
}
