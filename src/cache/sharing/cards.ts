import { otherStatuses } from '../../aof/locking/members.ts';
import type { SharedDirectory } from '../../aof/sharing/shared-directory.ts';
import type { Key } from '../../contract/key.ts';
import type { MemberStatus } from '../../contract/tier-access.ts';
import { BUILT_IN_POLICIES } from '../../policies/built-in.ts';
import type { Parts } from '../store/parts.ts';

/** What the openers of a directory tell each other of themselves, outside the log. */
export class Cards<K extends Key, V> {
  readonly #directory: SharedDirectory;
  readonly #parts: Parts<K, V>;
  #role: string | undefined;
  #shown = { seat: '', text: '' };

  constructor(directory: SharedDirectory, parts: Parts<K, V>) {
    this.#directory = directory;
    this.#parts = parts;
  }

  /** False if the seat is a new one, with a blank card. */
  get isShown(): boolean {
    return this.#shown.seat === this.#directory.seat.id;
  }

  /** Brings this opener's card up to date. */
  show(role = this.#role): void {
    const { seat } = this.#directory;
    this.#role = role;
    const text = JSON.stringify(this.#own);
    if (!this.isShown || text !== this.#shown.text) seat.publish(text);
    this.#shown = { seat: seat.id, text };
  }

  /** Those of the live openers, with this one's first. */
  async all(): Promise<MemberStatus[]> {
    return [this.#own, ...(await otherStatuses(this.#directory.seat))];
  }

  get #own(): MemberStatus {
    const { counters, entries, eviction } = this.#parts;
    const { name = '' } = eviction.policy;
    const policy = Object.hasOwn(BUILT_IN_POLICIES, name) ? name : undefined;
    const counts = Object.assign(
      { residentBytes: entries.residency?.bytes ?? 0 },
      counters as object,
    );
    return { pid: process.pid, role: this.#role, policy, counts };
  }
}
