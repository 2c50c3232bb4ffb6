import { otherStatuses } from '../../aof/locking/members.ts';
import type { SharedDirectory } from '../../aof/sharing/shared-directory.ts';
import type { Key } from '../../contract/key.ts';
import type { MemberStatus } from '../../contract/tier-access.ts';
import { BUILT_IN_POLICIES } from '../../policies/built-in.ts';
import type { State } from '../engine/state.ts';

/** What the openers of a directory tell each other of themselves, outside the log. */
export class Statuses<K extends Key, V> {
  declare private readonly directory: SharedDirectory;
  declare private readonly state: State<K, V>;
  private role: string | undefined = undefined;
  private published = { id: '', text: '' };

  constructor(directory: SharedDirectory, state: State<K, V>) {
    this.directory = directory;
    this.state = state;
  }

  /** False if the membership is a new one, without a status. */
  get isPublished(): boolean {
    return this.published.id === this.directory.membership.id;
  }

  /** Brings this opener's status up to date. */
  publish(role = this.role): void {
    const { membership } = this.directory;
    this.role = role;
    const text = JSON.stringify(this.own);
    if (!this.isPublished || text !== this.published.text) membership.publish(text);
    this.published = { id: membership.id, text };
  }

  /** Those of the live openers, with this one's first. */
  async all(): Promise<MemberStatus[]> {
    return [this.own, ...(await otherStatuses(this.directory.membership))];
  }

  private get own(): MemberStatus {
    const { counters, entries, eviction } = this.state;
    const { name = '' } = eviction.policy;
    const policy = Object.hasOwn(BUILT_IN_POLICIES, name) ? name : undefined;
    const counts = Object.assign(
      { residentBytes: entries.residency?.bytes ?? 0 },
      counters as object,
    );
    return { pid: process.pid, role: this.role, policy, counts };
  }
}
