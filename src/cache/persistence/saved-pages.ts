// The pages of the checkpoint that a cache was opened from, and what happens if one cannot be read.
//
// A page of the policy costs its order. A page of the entries is taken from a replay of the log,
// which is made once, blocking. Either way the log is then rewritten, with every page anew.

import type { LogFile } from '../../aof/log-file.ts';
import type { Timers } from '../../aof/platform/system.ts';
import { hidesChanges, planFromStart, replayLog } from '../../aof/recovery/replay.ts';
import { surveyLog } from '../../aof/recovery/survey.ts';
import type { Key } from '../../contract/key.ts';
import { runNow } from '../../runtime/task.ts';
import { columnsOf, type Image } from '../../slots/image.ts';
import type { PageSource } from '../../slots/page-directory.ts';
import { Entries } from '../entries/entries.ts';
import { Rebuilds } from '../entries/rebuilds.ts';
import type { LogSettings, Settings } from '../options/settings.ts';
import type { Parts } from '../store/parts.ts';
import { LostPage } from './lost-page.ts';
import { EntryReplayer } from './replayer.ts';

/** Reads the pages of one cache. */
export class SavedPages<K extends Key, V> implements PageSource {
  /** Whether any could not be read. */
  areSuspect = false;
  readonly rebuilds = new Rebuilds(() => (this.#replayed ??= this.#replayOrLose()));

  readonly #parts: Parts<K, V>;
  readonly #settings: Settings<K, V> & LogSettings<V>;
  readonly #timers: Timers;
  /** The address as of which the pages were saved. */
  #savedAt = 0;
  #replayed: Image | undefined;
  /** Set if the replay met damage too, so that its pages disagree with those that could be read. */
  #needsReload = false;
  #isQuiet = false;
  #stranding: { readonly file: LogFile; retire: () => void } | undefined;

  constructor(parts: Parts<K, V>, settings: Settings<K, V> & LogSettings<V>) {
    this.#parts = parts;
    this.#settings = settings;
    this.#timers = settings.system.timers;
  }

  get #file(): LogFile {
    return (this.#parts.entries.stored as NonNullable<Entries<K, V>['stored']>).file;
  }

  /** Whether the pages lie in a file that another opener has replaced, until they are reclaimed. */
  get areStranded(): boolean {
    return this.#stranding !== undefined;
  }

  /** Tells one such state from the next. */
  get stranding(): unknown {
    return this.#stranding;
  }

  /** No checkpoint may name the pages saved so far. Returns whether that is news. `retire` closes `file`. */
  strandIn(file: LogFile, retire: () => void): boolean {
    const before = this.#stranding;
    if (before === undefined) this.#stranding = { file, retire };
    else if (before.file === file) before.retire = retire;
    else retire();
    return before === undefined;
  }

  /** No column has a page that is only in the log. */
  forget(): void {
    this.#stranding?.retire();
    this.#stranding = this.#replayed = undefined;
    this.areSuspect = this.#isQuiet = this.#needsReload = false;
  }

  /** The entries are about to resume from the checkpoint at `address`. */
  begin(address: number, isDamageKnown: boolean): void {
    this.#savedAt = address;
    this.#isQuiet = this.areSuspect = isDamageKnown;
  }

  read(address: number, into: Int32Array): void {
    try {
      (this.#stranding?.file ?? this.#file).reader.page(address, into);
    } catch (cause) {
      if (cause instanceof RangeError) throw cause;
      const error = new LostPage(cause);
      if (!this.#isQuiet) this.#report(error);
      this.#isQuiet = this.areSuspect = true;
      this.#parts.log?.noteDamage();
      throw error;
    }
  }

  /** Brings every page into memory, and has the next checkpoint write them all. Yields as it goes. */
  *reclaim(): Generator<void> {
    const { entries, eviction } = this.#parts;
    for (const column of columnsOf(entries.image())) yield* column.load();
    if (this.#needsReload) this.#reload();
    try {
      for (const column of this.#policyColumns()) yield* column.load();
    } catch (error) {
      if (!(error instanceof LostPage)) throw error;
      eviction.distrust();
    }
    for (const column of [...columnsOf(entries.image()), ...this.#policyColumns()])
      column.forgetSaved();
    this.forget();
  }

  /** A lookup that goes on with a rebuilt page is no operation, and delivers no events. */
  #report(error: LostPage): void {
    const { events } = this.#parts;
    events.queueError(error);
    this.#timers.afterTurn(() => events.deliver());
  }

  #policyColumns(): ReturnType<typeof columnsOf> {
    const { journal, builtIn } = this.#parts.eviction;
    return journal && builtIn?.isTorn === false ? columnsOf(builtIn.image()) : [];
  }

  #replayOrLose(): Image {
    try {
      return this.#replay();
    } catch (cause) {
      throw cause instanceof RangeError ? cause : new LostPage(cause);
    }
  }

  /** The entries as of the checkpoint, or of the first moment after it that the log can still show. */
  #replay(): Image {
    const { entries, eviction } = this.#parts;
    const file = this.#stranding?.file ?? this.#file;
    const scratch = new Entries(
      this.#settings,
      entries.table.seed,
      () => undefined,
      this.#settings,
    );
    const lostBefore = this.#fill(
      scratch,
      file,
      file.reader.positionOf(Math.max(this.#savedAt, file.header.origin)),
    );
    if (lostBefore > 0 && entries.stored !== undefined) {
      entries.stored.lostBefore = lostBefore;
      this.#needsReload = true;
      eviction.distrust();
    }
    return scratch.image();
  }

  /** Starts again from the records alone, and keeps what they prove to be current. */
  #reload(): void {
    const { entries, eviction } = this.#parts;
    const file = this.#file;
    file.buffer.seal();
    eviction.distrust();
    entries.clear();
    if (entries.stored !== undefined) entries.stored.lostBefore = 0;
    this.#fill(entries, file, file.size());
    for (const slot of this.#settings.sizeOf ? entries.table.live() : []) {
      entries.sizes.set(slot, entries.stored?.places.sizeAt(slot) ?? 0);
    }
    this.#needsReload = false;
  }

  /** Replays the log up to `end`. Returns the address before which entries are missing, or 0. */
  #fill(entries: Entries<K, V>, file: LogFile, end: number): number {
    const header = { ...file.header, bytes: file.firstFrame, intact: true };
    // Beyond `end` too, since only the frame after a gap can say that it is harmless.
    const size = Math.max(end, file.buffer.start);
    const stretch = { start: file.firstFrame, size, synced: size };
    const whole = runNow(surveyLog(file, header, stretch, this.#timers));
    const damage = whole.damage.filter(({ start }) => start < end);
    const survey = { ...whole, end: Math.min(whole.end, end), damage };
    const plan = planFromStart(survey, 'drop');
    entries.stored?.readFrom(this.#parts.log ?? { file });
    // What was written while the table lacked entries may contradict what came before.
    const hasGaps = this.#needsReload || hidesChanges(survey);
    runNow(replayLog(file, plan, new EntryReplayer(entries, { hasGaps }), this.#timers));
    if (!hidesChanges(survey)) return 0;
    const start = plan.ranges.at(0)?.start ?? end;
    return start > header.baseEnd ? file.addressOf(start) : 1;
  }
}
