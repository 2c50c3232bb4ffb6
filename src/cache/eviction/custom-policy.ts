import { CacheError, codeOf, show } from '../../contract/errors.ts';
import { isKey, type Key, keyId, type KeyId } from '../../contract/key.ts';
import type { Limits } from '../../contract/limits.ts';
import { innerOf } from '../../policies/classes.ts';
import type { EvictionPolicy } from '../../policies/policy.ts';
import { SlotPolicy } from '../../policies/slot-policy.ts';
import { succeeds } from '../../runtime/calls.ts';
import type { Entries } from '../entries/entries.ts';
import { ABSENT } from '../entries/hash-table.ts';
import { LostPage } from '../entries/lost-page.ts';
import { Residents } from '../entries/residents.ts';
import { catchUpCustom } from './dormant.ts';
import type { Missed } from './policy-state.ts';
import { policyFailure } from './policy-state.ts';

/** What the driver asks of a policy. The built-in ones are such, and {@link CustomPolicy} makes any other one. */
export interface DrivenPolicy<K>
  extends
    Pick<
      SlotPolicy<K>,
      | 'isTorn'
      | 'onSet'
      | 'onReads'
      | 'deleteSlot'
      | 'evictSlot'
      | 'nominate'
      | 'moveSlot'
      | 'trim'
      | 'onResize'
      | 'missOf'
    >,
    Pick<EvictionPolicy<K>, 'name' | 'ranking' | 'snapshot'> {
  restore?(state: unknown, backlog?: readonly Missed<K>[]): void;
}

/**
 * Drives a user's policy by slots. It remembers the key that the policy was given for each, and turns
 * whatever the policy throws into `ERR_CACHE_POLICY`.
 *
 * A call that throws may or may not have had its effect, so the policy can be left with a key that
 * the cache does not hold. It is told again if it ever names that key, and not before: a second
 * `onDelete` could ruin a policy that had dealt with the first.
 */
export class CustomPolicy<K extends Key> implements DrivenPolicy<K> {
  declare readonly name: string;
  readonly ranking?: () => Iterable<K>;
  declare readonly snapshot?: () => unknown;
  declare readonly restore?: (state: unknown, backlog?: readonly Missed<K>[]) => void;
  /** The policy, if it is of a built-in class or derived from one. */
  declare readonly base: SlotPolicy<K> | undefined;
  /** What `onDelete` has thrown first. A removal cannot be refused, so this waits for its end. */
  failure: CacheError | undefined = undefined;

  declare private readonly policy: EvictionPolicy<K>;
  declare private readonly entries: Entries<K, unknown>;
  /** By slot, the key that the policy holds, and `true` from its removal until the next insert. */
  private readonly held = new Residents<K, boolean>();
  private slotLimit = 0;
  /** The key of an insert or a removal that is under way, which the end of the stack may cut short anywhere. */
  private unsureKey: K | undefined = undefined;
  private unsureSlot = 0;
  /** The slots that stray keys had. */
  private readonly strays = new Map<KeyId, number>();

  constructor(policy: EvictionPolicy<K>, entries: Entries<K, unknown>) {
    this.policy = policy;
    this.entries = entries;
    this.name = policy.name ?? '';
    this.base = innerOf(policy);
    if (policy.ranking !== undefined) {
      const all = (): K[] => call('ranking', () => [...(policy.ranking?.() ?? [])]);
      this.ranking = () => all().filter((key) => !this.dropIfStray(key));
    }
    // Without a name, nothing says that saved state is this policy's own.
    if (this.name === '' || policy.snapshot === undefined || policy.restore === undefined) return;
    this.snapshot = () => {
      // A state with a stray in it would bring the stray back after every restart.
      if (this.strays.size > 0) this.ranking?.();
      return call('snapshot', () => policy.snapshot?.());
    };
    this.restore = (state, backlog = []) => {
      call('restore', () => policy.restore?.(state));
      for (const missed of backlog) succeeds(() => catchUpCustom(policy, missed));
      for (const slot of entries.table.live())
        if (!entries.pins.has(slot)) this.hold(slot, entries.keyAt(slot));
    };
  }

  get isTorn(): boolean {
    return this.base?.isTorn === true;
  }

  missOf(key: K): number | undefined {
    return this.base?.missOf?.(key);
  }

  onSet(given: K, slot: number, size: number, isNew: boolean, cost?: number): void {
    const key = isNew ? given : (this.keyAt(slot) ?? given);
    this.unsureKey = isNew ? key : undefined;
    this.unsureSlot = slot;
    try {
      call('onSet', () => this.policy.onSet(key, slot, size, isNew, cost));
    } catch (error) {
      if (isNew) this.giveUpOnUnsure();
      else this.remind(key, slot);
      throw error;
    }
    if (isNew) this.hold(slot, key);
    if (this.strays.size > 0) this.strays.delete(keyId(key));
    this.unsureKey = undefined;
  }

  onReads(reads: Int32Array, count: number): void {
    for (const read of reads.subarray(0, count)) {
      const key = read < 0 ? undefined : this.keyAt(read);
      try {
        if (read < 0) this.base?.onReads(Int32Array.of(read), 1);
        else if (key !== undefined) call('onGet', () => this.policy.onGet(key, read));
      } catch (error) {
        if (key !== undefined) this.remind(key, read);
        throw error;
      }
    }
  }

  deleteSlot(slot: number): void {
    const key = (this.unsureKey = this.keyAt(slot));
    this.unsureSlot = slot;
    this.held.forget(slot);
    this.held.setValue(slot, true);
    try {
      if (key === undefined) this.base?.deleteSlot(slot);
      else this.delete(key, slot);
    } catch (error) {
      if (codeOf(error) !== 'ERR_CACHE_POLICY') throw error;
      this.failure ??= error as CacheError;
      this.giveUpOnUnsure();
    }
    this.unsureKey = undefined;
  }

  evictSlot(): number {
    let key: K | undefined;
    do key = call('evict', () => this.policy.evict());
    while (key !== undefined && this.dropIfStray(key));
    if (key === undefined) return ABSENT;
    const slot = isKey(key) ? this.entries.slotOf(key) : ABSENT;
    const isPinned = slot !== ABSENT && !this.holds(slot) && this.entries.pins.has(slot);
    if (slot !== ABSENT && this.held.valueAt(slot) !== true && !isPinned) return slot;
    throw new CacheError(
      'ERR_CACHE_POLICY',
      `The eviction policy chose ${show(key)}, which is ${isPinned ? 'pinned' : 'not in the cache'}.`,
    );
  }

  nominate(slot: number): void {
    this.base?.nominate(slot);
  }

  /** It has been promised that slots stay, so it hears of a removal and an insert. */
  moveSlot(from: number, to: number): void {
    const key = this.keyAt(from);
    this.deleteSlot(from);
    if (key !== undefined)
      this.onSet(key, to, this.entries.sizes.at(from), true, this.entries.costAt(from));
  }

  trim(slots: number): void {
    this.base?.trim(slots);
  }

  onResize(limits: Limits): void {
    call('onResize', () => this.policy.onResize?.(limits));
  }

  /** Whether the policy has been told of an entry in `slot`. */
  holds(slot: number): boolean {
    return this.held.keyAt(slot) !== undefined;
  }

  /** Tells of the removal of every key that is not in its slot any more. */
  dropStale(): void {
    if (this.unsureKey !== undefined) this.held.forget(this.unsureSlot);
    this.giveUpOnUnsure();
    for (let slot = 0; slot < this.slotLimit; slot++) {
      const key = this.held.keyAt(slot);
      if (key !== undefined && (this.entries.slotOf(key) !== slot || this.entries.pins.has(slot)))
        this.deleteSlot(slot);
    }
  }

  /** Notes that its base has started over. */
  forget(): void {
    this.held.trim(0);
  }

  /** One that resumes from a checkpoint holds keys that it was never given. */
  private keyAt(slot: number): K | undefined {
    const { held, base } = this;
    return (
      held.keyAt(slot) ??
      (base && held.valueAt(slot) !== true ? this.entries.keyAt(slot) : undefined)
    );
  }

  private giveUpOnUnsure(): void {
    if (this.unsureKey !== undefined) this.strays.set(keyId(this.unsureKey), this.unsureSlot);
    this.unsureKey = undefined;
  }

  private hold(slot: number, key: K | undefined): void {
    this.held.forget(slot);
    this.held.setKey(slot, key);
    this.slotLimit = Math.max(this.slotLimit, slot + 1);
  }

  private delete(key: K, slot: number): void {
    try {
      call('onDelete', () => this.policy.onDelete(key, slot));
    } catch (error) {
      this.strays.set(keyId(key), slot);
      throw error;
    }
  }

  /** A policy that threw while moving an entry may have dropped it. An overwrite is safe. */
  private remind(key: K, slot: number): void {
    const { entries, policy, base } = this;
    if (base === undefined)
      succeeds(() => policy.onSet(key, slot, entries.sizes.at(slot), false, entries.costAt(slot)));
  }

  private dropIfStray(key: K): boolean {
    const slot = this.strays.size > 0 && isKey(key) ? this.strays.get(keyId(key)) : undefined;
    if (slot === undefined) return false;
    this.delete(key, slot);
    this.strays.delete(keyId(key));
    return true;
  }
}

function call<T>(method: string, run: () => T): T {
  try {
    return run();
  } catch (cause) {
    throw cause instanceof LostPage ? cause : policyFailure(method, cause);
  }
}
