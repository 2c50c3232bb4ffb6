// Every change to the entries is one of these, whether a caller has asked for it, another opener has
// made it or a replay has found it. Each is one record in the log.

import { distance } from '../../aof/format/distance.ts';
import {
  writeBytes,
  writeCopy,
  writeNote,
  writeNumbers,
  writePut,
  writeRetime,
  writeSlot,
} from '../../aof/format/record-writer.ts';
import {
  Kind,
  type LoggedCopy,
  type LoggedEntry,
  METADATA_PREFIX,
  type Times,
} from '../../aof/format/record.ts';
import type { FrameBuffer } from '../../aof/writing/frame-buffer.ts';
import type { Key } from '../../contract/key.ts';
import type { PolicyEntry } from '../../policies/definition.ts';
import type { Details } from './entry-index.ts';

/** Where the record of a change lies. Both are zero in a cache without files. */
interface Placed {
  /** The address of its frame. */
  frame: number;
  length: number;
}

/** Stores an entry. */
export interface Put<K extends Key, V> extends LoggedEntry, Details, Placed {
  readonly kind: typeof Kind.Put;
  /** A replayed overwrite leaves it in the log, unless some structure needs it. */
  key: K;
  /** Absent if it is only in the log. */
  value: V | undefined;
  slot: number;
  isNew: boolean;
  /** Of the key. */
  hash: number;
  order: number;
  /** What it counts towards `maxBytes`. */
  size: number;
  /** The length of its key and its encoded value. */
  storedBytes: number;
  /** What a defined policy is shown of a replayed one. */
  readonly shown?: PolicyEntry<K, V> | undefined;
}

/** Why an entry is removed. `'lost'` is for one that compaction could not read. */
export type Cause = 'deleted' | 'evicted' | 'expired' | 'lost';

/** Removes an entry. An `Evict` is a victim that the policy has named. */
export interface Removal {
  readonly kind: typeof Kind.Delete | typeof Kind.Evict;
  readonly slot: number;
  readonly cause: Cause;
}

/** Gives an entry a new record, and perhaps a lower slot. Nobody outside can tell. */
export interface Copy extends LoggedCopy, Placed {
  readonly kind: typeof Kind.Copy;
}

/** One change. */
export type Change<K extends Key, V> =
  | Put<K, V>
  | Removal
  | Copy
  | { readonly kind: typeof Kind.Retime; readonly slot: number; readonly times: Times | undefined }
  | ({
      readonly kind: typeof Kind.Note;
      readonly name: string;
      readonly bytes: Uint8Array;
    } & Placed)
  | { readonly kind: typeof Kind.Swept; readonly address: number }
  | { readonly kind: typeof Kind.Clear | typeof Kind.Trim };

/** The change that sets the note `name`. An empty metadata record removes it. */
export function noting<K extends Key, V>(name: string, bytes: Uint8Array): Change<K, V> {
  return { kind: Kind.Note, name, bytes, frame: 0, length: 0 };
}

/** Appends the record of `change`, and notes in it where that lies. */
export function writeChange<K extends Key, V>(buffer: FrameBuffer, change: Change<K, V>): void {
  switch (change.kind) {
    case Kind.Put:
      writePut(buffer, change);
      break;
    case Kind.Delete:
    case Kind.Evict:
      return writeSlot(buffer, change.kind, change.slot);
    case Kind.Copy:
      writeCopy(buffer, change);
      break;
    case Kind.Retime:
      return writeRetime(buffer, change.slot, change.times);
    case Kind.Note:
      writeNote(buffer, change.name, change.bytes);
      if (change.name.startsWith(METADATA_PREFIX)) buffer.noteHint();
      break;
    case Kind.Swept:
      // A survey looks only at the first record of each frame.
      buffer.seal();
      writeNumbers(buffer, change.kind, [change.address]);
      return buffer.noteHint();
    case Kind.Trim:
      writeBytes(buffer, change.kind);
      return buffer.noteHint();
    case Kind.Clear:
      return writeBytes(buffer, change.kind);
  }
  change.frame = buffer.framePosition;
  change.length = distance(buffer.recordPosition, buffer.end);
  // Each copy stands by itself, so whatever is left of a run of them counts.
  if (change.kind === Kind.Copy) buffer.endTransaction();
}
