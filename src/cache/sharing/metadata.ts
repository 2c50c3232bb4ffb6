// Metadata is what the openers of a directory have agreed on for as long as any has it open. It is
// kept in notes of the log, so it has one order with the entries, and a newcomer finds it all.

import { METADATA_PREFIX } from '../../aof/format/record.ts';
import { messagePack } from '../../codec/message-pack.ts';
import type { Key } from '../../contract/key.ts';
import { Buffer } from '../../runtime/built-ins.ts';
import { Intent } from '../engine/batch.ts';
import type { Engine } from '../engine/engine.ts';
import { noting, type Change } from '../entries/change.ts';

const NOTHING = new Uint8Array(0);

/** The metadata records of one opener's log, by name. */
export class Metadata<K extends Key, V> {
  declare private readonly engine: Engine<K, V>;

  constructor(engine: Engine<K, V>) {
    this.engine = engine;
  }

  /** The name of the metadata record that the note `name` is, if it is one. */
  static nameOf(note: string): string | undefined {
    return note.startsWith(METADATA_PREFIX) ? note.slice(METADATA_PREFIX.length) : undefined;
  }

  get names(): string[] {
    return [...this.engine.state.notes.keys()].flatMap((note) => Metadata.nameOf(note) ?? []);
  }

  has(name: string): boolean {
    return this.engine.state.notes.has(METADATA_PREFIX + name);
  }

  read(name: string): unknown {
    const note = this.engine.state.notes.get(METADATA_PREFIX + name);
    return note && messagePack.decode(Buffer.from(note.bytes));
  }

  /** Posts each of `contents` in turn, as one transaction. `undefined` removes the record. */
  post(name: string, ...contents: (object | undefined)[]): void {
    const changes = contents.map((content) => this.posting(name, content));
    const bytes = changes.reduce(
      (sum, change) => sum + ('bytes' in change ? change.bytes.length : 0),
      name.length,
    );
    // Even a log that is over its limit must take it, since it may be what lowers that limit.
    this.engine.transact(Intent.lapse, bytes, (batch) =>
      changes.forEach((change) => batch.add(change)),
    );
  }

  /** The change that posts `content`. */
  posting(name: string, content: object | undefined): Change<K, V> {
    return noting(
      METADATA_PREFIX + name,
      content ? Buffer.from(messagePack.encode(content)) : NOTHING,
    );
  }
}
