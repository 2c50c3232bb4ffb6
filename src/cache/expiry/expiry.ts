// Removes the entries whose time is up. Every lookup checks its entry against the clock, so a read
// gives the same answer whether or not the entry could be removed, and never waits for the lock or the
// timer. Those only free memory and space, and fire events.

import type { Times } from '../../aof/format/record.ts';
import { toMs } from '../../contract/duration.ts';
import { codeOf } from '../../contract/errors.ts';
import { copyKey, type Key } from '../../contract/key.ts';
import { succeeds } from '../../runtime/calls.ts';
import { uptimeMs } from '../../runtime/real-time.ts';
import { type Batch, Intent, removalBytes } from '../engine/batch.ts';
import type { Engine } from '../engine/engine.ts';
import { logUse } from '../engine/hints.ts';
import type { Entries } from '../entries/entries.ts';
import { ABSENT } from '../entries/hash-table.ts';
import { Alarm } from './alarm.ts';
import type { ExpirySettings } from './deadlines.ts';
import { finiteOrNaN, NO_TIMES, orNone } from './time-table.ts';

/** How long the background may hold the event loop. */
const SLICE_MS = 2;

/** The wait after a clock has thrown. */
const RETRY_MS = 1000;

/** The wait after a shared log could not be appended to. */
const BUSY_RETRY_MS = 50;

/** Entries between two readings of the time, and between two deliveries of events. */
const BATCH = 64;

/**
 * `beforeExpire` may come upon another due entry, about which it is then asked in turn. This deep,
 * due entries count as live instead: keeping one a while longer is the smaller mistake.
 */
const MAX_NESTED_QUESTIONS = 8;

/** Decides which entries have expired. */
export class Expiry<K extends Key, V> {
  declare private readonly engine: Engine<K, V>;
  declare private readonly entries: Entries<K, V>;
  declare private readonly settings: ExpirySettings<K, V>;
  private alarm: Alarm | undefined = undefined;
  /** The slots that `beforeExpire` is being asked about. They count as live until it answers. */
  private readonly asking: number[] = [];
  /** Time stands still while it is asked, or a short reprieve could have it asked for ever. */
  private askedAt = 0;
  /** Whether the last removal could not be made, since the lock was taken or the log is failing. */
  private isStuck = false;

  constructor(engine: Engine<K, V>, settings: ExpirySettings<K, V>) {
    this.engine = engine;
    this.entries = engine.state.entries;
    this.settings = settings;
  }

  /** Lets entries expire in the background from now on, if the settings say so. */
  start(): void {
    if (this.settings.background) this.alarm = new Alarm(this);
    this.setAlarm();
  }

  stop(): void {
    this.alarm?.setBy(Infinity, this.settings.clock);
    this.alarm = undefined;
  }

  /** Has the background wake in time for the earliest deadline. */
  setAlarm(): void {
    const { deadlines } = this.entries;
    if (deadlines !== undefined) this.alarm?.setBy(deadlines.earliest, this.settings.clock);
  }

  /** Takes note of the time of a write. If the clock has jumped past the alarm, that is set anew. */
  noteTime(now: number): void {
    this.alarm?.checkAgainst(now);
  }

  /** Whether the time of a live slot is up. */
  isDue(slot: number): boolean {
    const earliest = this.entries.deadlines?.earliest ?? Infinity;
    if (earliest === Infinity) return false;
    const { asking } = this;
    if (asking.length >= MAX_NESTED_QUESTIONS || (asking.length > 0 && asking.includes(slot)))
      return false;
    const now = asking.length === 0 ? this.settings.clock() : this.askedAt;
    // Most of the time nothing is due, which spares a `get` the wait for this entry's deadline.
    return earliest <= now && this.entries.deadlineAt(slot) <= now;
  }

  /** The slot of `key`, which was found in `slot`, once the entry has had its chance to expire. */
  check(key: K, slot: number): number {
    const { entries } = this;
    const { revision } = entries;
    if ((!this.isDue(slot) && revision === entries.revision) || this.engine.isInside) return slot;
    const due = entries.slotOf(key);
    if (due !== ABSENT && this.isDue(due)) this.quietly(() => this.expire(due, Intent.lapse));
    // `beforeExpire` may have kept the entry, and a listener may have set another.
    const present = entries.slotOf(key);
    return present === ABSENT || this.isDue(present) ? ABSENT : present;
  }

  /**
   * Removes up to `most` due entries, earliest first, for as long as they are `wanted`, and returns how
   * many. Only one that a caller has asked for, and that is as durable as a delete, waits for the lock.
   */
  purge(
    most = Infinity,
    intent: Intent = Intent.lapse,
    wanted: () => boolean = () => true,
  ): number {
    const { engine, entries } = this;
    const { deadlines } = entries;
    this.isStuck = false;
    // A purge from inside `beforeExpire` would ask about every due entry before it had an answer.
    if (
      deadlines === undefined ||
      deadlines.earliest === Infinity ||
      this.asking.length > 0 ||
      engine.isInside
    )
      return 0;
    // One reading, so that the loop ends whatever callbacks add.
    const now = this.settings.clock();
    if (deadlines.earliest > now || !wanted()) return 0;
    let count = 0;
    // Correcting a bound of the tree counts as an entry, so that a slice ends where many were put off.
    const goesOn = (): boolean => most-- > 0 && wanted();
    if (this.settings.beforeExpire === undefined) {
      const plan = (batch: Batch<K, V>): void => {
        while (batch.expireFirst(now, goesOn));
        count = batch.expirations;
      };
      return this.remove(intent, Math.min(most, entries.size), plan) ? count : 0;
    }
    return this.quietly(() => {
      for (
        let slot;
        !this.isStuck && (slot = engine.retrying(() => deadlines.firstDue(now, goesOn))) !== ABSENT;
      )
        if (this.expire(slot, intent.isPromised ? Intent.purge : intent)) count++;
      if (count > 0 && intent.isPromised) engine.locked(() => engine.promiseSync());
      return count;
    });
  }

  /** The number of entries that have not expired. */
  countLive(): number {
    const { entries } = this;
    this.purge();
    if (!this.isStuck) return entries.size;
    const due = [...entries.table.live()].filter((slot) => this.isDue(slot));
    const expired = due.filter((slot) => entries.isLive(slot) && !this.reprieve(slot));
    return entries.size - expired.filter((slot) => entries.isLive(slot)).length;
  }

  /** One slice of background work. */
  wake(): void {
    const { engine, entries, settings } = this;
    const endAt = uptimeMs() + SLICE_MS;
    try {
      const isDue = (): boolean => (entries.deadlines?.earliest ?? Infinity) <= settings.clock();
      do {
        engine.refresh();
        this.purge(BATCH);
      } while (!this.isStuck && this.alarm !== undefined && uptimeMs() < endAt && isDue());
      if (this.isStuck) this.alarm?.postpone(settings.clock() + BUSY_RETRY_MS, settings.clock);
      else this.setAlarm();
    } catch (error) {
      this.alarm?.postpone(RETRY_MS, () => 0);
      succeeds(() => engine.report(error));
    }
  }

  /** Removes the entry of a due slot, unless `beforeExpire` keeps it. Returns whether it went. */
  private expire(slot: number, intent: Intent): boolean {
    const { entries } = this;
    if (this.reprieve(slot)) return false;
    const [order, deadline] = [entries.table.orderAt(slot), entries.deadlineAt(slot)];
    let hasGone = false;
    const plan = (batch: Batch<K, V>): void => {
      // Another opener may have come first.
      hasGone = entries.table.orderAt(slot) === order && entries.deadlineAt(slot) === deadline;
      if (hasGone) batch.remove(slot, 'expired');
    };
    return this.remove(intent, 1, plan) && hasGone;
  }

  /** Makes a transaction that removes up to `count` entries. If a shared log is busy or refuses it, they stay due. */
  private remove(intent: Intent, count: number, plan: (batch: Batch<K, V>) => void): boolean {
    const { engine } = this;
    const transact = (): void => engine.transact(intent, removalBytes(count), plan);
    if (intent !== Intent.lapse) return (transact(), true);
    try {
      this.isStuck = !engine.ifFree(transact);
    } catch (error) {
      if (codeOf(error) !== 'ERR_CACHE_IO') throw error;
      engine.report(error);
      this.isStuck = true;
    }
    engine.ensureReady();
    return !this.isStuck;
  }

  /** The caller goes on to read, so memory is mended if a removal, or a listener's write, was cut short. */
  private quietly<Result>(work: () => Result): Result {
    const result = this.engine.quietly(work);
    this.engine.ensureReady();
    return result;
  }

  /** Asks `beforeExpire`, if there is one. Returns false if the slot still holds the same due entry afterwards. */
  private reprieve(slot: number): boolean {
    const { entries, engine } = this;
    const key = this.settings.beforeExpire && entries.keyAt(slot);
    if (key === undefined) return false;
    const [order, deadline] = [entries.table.orderAt(slot), entries.deadlineAt(slot)];
    const extraMs = this.ask(slot, key);
    if (entries.table.orderAt(slot) !== order || entries.deadlineAt(slot) !== deadline) return true;
    const now = this.settings.clock();
    const until = now + extraMs;
    if (!(until > Math.max(now, deadline))) return false;
    // A reprieve is a hint, which the log gets when it can take it.
    const deadlines = entries.requireDeadlines();
    deadlines.set(slot, prolonged(entries.timesAt(slot) ?? NO_TIMES, until));
    deadlines.noteUnsaved(slot);
    logUse(engine, slot);
    return true;
  }

  private ask(slot: number, key: K): number {
    const { beforeExpire, clock } = this.settings;
    const { state } = this.engine;
    const depth = this.asking.length;
    if (depth === 0) this.askedAt = clock();
    this.asking.push(slot);
    try {
      const value = this.engine.retrying(() =>
        state.readOrReport(() => this.entries.valueOrMetaAt(slot)),
      );
      const extra = value === undefined ? undefined : beforeExpire?.(value, copyKey(key));
      return extra === undefined ? 0 : toMs('The result of beforeExpire', extra);
    } catch (error) {
      state.events.queueError(error);
      return 0;
    } finally {
      this.asking.length = depth;
    }
  }
}

/** `times`, with every deadline that comes before `until` moved there. */
function prolonged(times: Times, until: number): Times | undefined {
  const isIdle = times.usedAt + times.idleMs < until;
  return orNone({
    ...times,
    expiresAt: times.expiresAt < until ? finiteOrNaN(until) : times.expiresAt,
    idleMs: isIdle && until === Infinity ? NaN : times.idleMs,
    usedAt: isIdle && until !== Infinity ? until - times.idleMs : times.usedAt,
  });
}
