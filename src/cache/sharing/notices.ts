// Notices are what the openers of a directory have agreed on for as long as any has it open. They
// are notes in the log, so they have one order with the entries, and a newcomer finds them all.

import { NOTICE_PREFIX } from '../../aof/format/record.ts';
import { setNote } from '../../aof/recovery/replay.ts';
import { messagePack } from '../../codec/message-pack.ts';
import type { Key } from '../../contract/key.ts';
import type { Operation, Step } from '../store/operation.ts';

const NOTHING = new Uint8Array(0);

/** The notices of one opener's log, by name. */
export class Notices<K extends Key = Key, V = unknown> {
  readonly #notes: Map<string, Uint8Array>;
  readonly #operation: Operation<K, V>;

  constructor(notes: Map<string, Uint8Array>, operation: Operation<K, V>) {
    this.#notes = notes;
    this.#operation = operation;
  }

  /** The name of the notice that the note `name` is, if it is one. */
  static nameOf(note: string): string | undefined {
    return note.startsWith(NOTICE_PREFIX) ? note.slice(NOTICE_PREFIX.length) : undefined;
  }

  get names(): string[] {
    return [...this.#notes.keys()].flatMap((note) => Notices.nameOf(note) ?? []);
  }

  has(name: string): boolean {
    return this.#notes.has(NOTICE_PREFIX + name);
  }

  read(name: string): unknown {
    const bytes = this.#notes.get(NOTICE_PREFIX + name);
    return bytes && messagePack.decode(Buffer.from(bytes));
  }

  /** Posts each of `contents` in turn, as one operation. `undefined` takes the notice down. */
  post(name: string, ...contents: (object | undefined)[]): void {
    this.take(contents.map((content) => this.posting(name, content)));
  }

  /** The step that posts `content`. */
  posting(name: string, content: object | undefined): Step<K, V> {
    const note = NOTICE_PREFIX + name;
    const bytes = content ? Buffer.from(messagePack.encode(content)) : NOTHING;
    return {
      stage: ({ log }) => log?.records.notice(note, bytes),
      apply: () => setNote(this.#notes, note, bytes),
    };
  }

  /** Takes `steps` as one operation. */
  take(steps: readonly Step<K, V>[]): void {
    this.#operation.run(() => {
      for (const step of steps) this.#operation.add(step);
    });
  }
}
