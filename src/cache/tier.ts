import type { Codec } from '../aof/codec/codec.ts';
import { messagePack } from '../aof/codec/message-pack.ts';
import type { Key } from '../key.ts';
import type { TierAccess } from '../tier-access.ts';
import { ownKey } from './encoder.ts';
import type { Store } from './store.ts';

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
