// Removes the entries whose time is up. Every lookup checks its entry against the clock, so
// correctness never waits for the timer, which only frees memory and fires events.

import type { Times } from '../../aof/format/record.ts';
import { toMs, type Duration } from '../../contract/duration.ts';
import { codeOf } from '../../contract/errors.ts';
import { copyKey, type Key } from '../../contract/key.ts';
import { uptimeMs } from '../../runtime/real-time.ts';
import type { Entries } from '../entries/entries.ts';
import { ABSENT } from '../entries/entry-table.ts';
import type { Operation } from '../store/operation.ts';
import { readOrReport, type Parts } from '../store/parts.ts';
import { Removal, Retiming } from '../store/steps.ts';
import { Alarm } from './alarm.ts';
import type { UseSettings } from './deadlines.ts';
import { finiteOrNaN, NO_TIMES, orNone } from './time-table.ts';

/** How long the background may hold the event loop. */
const SLICE_MS = 2;

/** The wait after a clock has thrown. */
const RETRY_MS = 1000;

/** The wait after a shared log could not be appended to. */
const BUSY_RETRY_MS = 50;

/** Entries between two looks at the time, and between two deliveries of events. */
const BATCH = 64;

/**
 * `beforeExpire` may come upon another due entry, about which it is then asked in turn. This deep,
 * due entries count as live instead: keeping one a while longer is the smaller mistake.
 */
const MAX_NESTED_QUESTIONS = 8;

/** An expiry that the caller asked for is as durable as a delete. */
type Lapse = 'lapsed' | 'expired';

/** How a cache treats time. */
export interface ExpirySettings<K, V> extends UseSettings {
  readonly background: boolean;
  readonly beforeExpire: ((value: V, key: K) => Duration | undefined) | undefined;
}

/** Decides which entries have expired. Methods that remove are for use inside an operation. */
export class Expiry<K extends Key, V> {
  readonly #parts: Parts<K, V>;
  readonly #entries: Entries<K, V>;
  readonly #operation: Operation<K, V>;
  readonly #settings: ExpirySettings<K, V>;
  #alarm: Alarm | undefined;
  /** The slots that `beforeExpire` is being asked about. They count as live until it answers. */
  readonly #asking: number[] = [];
  /** Time stands still while it is asked, or a short reprieve could have it asked for ever. */
  #askedAt = 0;

  constructor(parts: Parts<K, V>, operation: Operation<K, V>, settings: ExpirySettings<K, V>) {
    this.#parts = parts;
    this.#entries = parts.entries;
    this.#operation = operation;
    this.#settings = settings;
  }

  /** Lets entries expire in the background from now on, if the settings say so. */
  start(): void {
    if (this.#settings.background) this.#alarm = new Alarm(this);
    this.setAlarm();
  }

  stop(): void {
    this.#alarm?.setBy(Infinity, this.#settings.clock);
    this.#alarm = undefined;
  }

  /** Has the background wake in time for the earliest deadline. */
  setAlarm(): void {
    const { deadlines } = this.#entries;
    if (deadlines !== undefined) this.#alarm?.setBy(deadlines.earliest, this.#settings.clock);
  }

  /** Takes note of the time of a write. If the clock has jumped past the alarm, that is set anew. */
  noteTime(now: number): void {
    this.#alarm?.checkAgainst(now);
  }

  /** Whether the time of a live slot is up. */
  isDue(slot: number): boolean {
    const earliest = this.#entries.deadlines?.earliest ?? Infinity;
    if (earliest === Infinity) return false;
    const asking = this.#asking;
    if (asking.length >= MAX_NESTED_QUESTIONS || (asking.length > 0 && asking.includes(slot)))
      return false;
    const now = asking.length === 0 ? this.#settings.clock() : this.#askedAt;
    // Most of the time nothing is due, which spares a `get` the wait for this entry's deadline.
    return earliest <= now && this.#entries.deadlineAt(slot) <= now;
  }

  /** The slot of `key`, which was found in `slot`, once the entry has had its chance to expire. */
  check(key: K, slot: number): number {
    const { revision } = this.#entries;
    const isSettled = !this.isDue(slot) && revision === this.#entries.revision;
    return isSettled || this.#operation.isInside ? slot : this.#findAfterExpiry(key);
  }

  /** Removes the entries of `keys` that are due. */
  expireAny(keys: readonly K[]): void {
    if (this.#entries.deadlines === undefined) return;
    for (const key of keys) {
      const slot = this.#entries.slotOf(key);
      if (slot !== ABSENT && this.isDue(slot)) this.#expire(slot, 'lapsed');
    }
  }

  /** Expires due entries, earliest first, for as long as they are `wanted`. Returns how many. */
  purge(wanted: () => boolean = () => true, how: Lapse = 'lapsed'): number {
    const { deadlines } = this.#entries;
    // A purge from inside `beforeExpire` would ask about every due entry before it had an answer.
    if (deadlines === undefined || this.#asking.length > 0 || !wanted()) return 0;
    // One reading, so that the loop ends whatever callbacks add.
    const now = this.#settings.clock();
    let count = 0;
    for (let slot; (slot = deadlines.firstDue(now, wanted)) >= 0;) {
      if (this.#expire(slot, how)) count++;
    }
    return count;
  }

  /** Runs `work` as an operation that nobody asked for. If a shared log refuses it, the entries stay due. */
  tidy(work: () => void): void {
    try {
      this.#operation.runIfFree(work);
    } catch (error) {
      if (codeOf(error) !== 'ERR_CACHE_IO') throw error;
      this.#operation.report(error);
    }
  }

  /** One slice of background work. */
  wake(): void {
    const endAt = uptimeMs() + SLICE_MS;
    let left = 0;
    let isFree: boolean;
    const purgeBatch = (): number => this.purge(() => left-- > 0);
    do {
      left = BATCH;
      try {
        isFree = this.#operation.runIfFree(purgeBatch);
      } catch (error) {
        isFree = codeOf(error) !== 'ERR_CACHE_IO';
        this.#operation.report(error);
      }
    } while (left < 0 && this.#alarm !== undefined && uptimeMs() < endAt);
    try {
      if (isFree) this.setAlarm();
      else this.#alarm?.setBy(this.#settings.clock() + BUSY_RETRY_MS, this.#settings.clock);
    } catch (error) {
      this.#operation.report(error);
      this.#alarm?.setBy(RETRY_MS, () => 0);
    }
  }

  #findAfterExpiry(key: K): number {
    this.tidy(() => this.expireAny([key]));
    // `beforeExpire` may have kept the entry, and a listener may have set another.
    const present = this.#entries.slotOf(key);
    return present === ABSENT || this.isDue(present) ? ABSENT : present;
  }

  /** Removes the entry of a due slot, unless `beforeExpire` keeps it. Returns whether it went. */
  #expire(slot: number, how: Lapse): boolean {
    if (this.#settings.beforeExpire !== undefined && this.#reprieve(slot)) return false;
    this.#operation.take(new Removal(slot, how));
    return true;
  }

  /** Asks `beforeExpire`. Returns false if the slot still holds the same due entry afterwards. */
  #reprieve(slot: number): boolean {
    const entries = this.#entries;
    const key = entries.keyAt(slot);
    if (key === undefined) return false;
    const deadline = entries.deadlineAt(slot);
    const extraMs = this.#operation.aside(() => this.#ask(slot, key));
    if (entries.table.residents.keyAt(slot) !== key || entries.deadlineAt(slot) !== deadline)
      return true;

    const now = this.#settings.clock();
    const until = now + extraMs;
    if (!(until > Math.max(now, deadline))) return false;
    const times = prolonged(entries.timesAt(slot) ?? NO_TIMES, until);
    this.#operation.take(new Retiming(slot, times, 'prolong'));
    return true;
  }

  #ask(slot: number, key: K): number {
    const { beforeExpire, clock } = this.#settings;
    const depth = this.#asking.length;
    if (depth === 0) this.#askedAt = clock();
    this.#asking.push(slot);
    try {
      const value = readOrReport(this.#parts, () => this.#entries.valueAt(slot, false));
      const extra = value === undefined ? undefined : beforeExpire?.(value, copyKey(key));
      return extra === undefined ? 0 : toMs('The result of beforeExpire', extra);
    } catch (error) {
      this.#parts.events.queueError(error);
      return 0;
    } finally {
      this.#asking.length = depth;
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
