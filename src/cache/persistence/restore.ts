// Fills the state of a cache from its log: from the last checkpoint if it can, or else from the start.

import type { Log, Range } from '../../aof/log.ts';
import type { Timers } from '../../aof/platform/system.ts';
import type { Examined } from '../../aof/recovery/examine.ts';
import { legacyPages } from '../../aof/recovery/legacy.ts';
import { Pacer } from '../../aof/recovery/pacer.ts';
import type { Root } from '../../aof/recovery/root.ts';
import { hidesChanges, type Survey } from '../../aof/recovery/survey.ts';
import { messagePack } from '../../codec/message-pack.ts';
import { CacheError, codeOf } from '../../contract/errors.ts';
import type { Key } from '../../contract/key.ts';
import { savesColumns } from '../../policies/classes.ts';
import { Structures } from '../../policies/defined/structures.ts';
import { isDefinition } from '../../policies/definition.ts';
import { SlotPolicy } from '../../policies/slot-policy.ts';
import type { Task } from '../../runtime/task.ts';
import { columnsOf, type Image, SavedFields } from '../../slots/image.ts';
import type { PageSource } from '../../slots/page-directory.ts';
import { LogState, PAGE_LOST, type State } from '../engine/state.ts';
import type { StoredEntries } from '../entries/stored-entries.ts';
import { catchUpDefined, Dormant } from '../eviction/dormant.ts';
import {
  DEFINED_PREFIX,
  foreignPart,
  type Missed,
  partFor,
  type RootState,
  snapshotAt,
} from '../eviction/policy-state.ts';
import type { UserPolicy } from '../eviction/user-policy.ts';
import type { LogSettings, Settings } from '../options/settings.ts';
import { Replayer } from './replayer.ts';

/** A cache that closes leaves a quarter of this after its last checkpoint, at most. */
const CRASHED_TAIL_BYTES = 1024 * 1024;

type AllSettings<K, V> = Settings<K, V> & LogSettings<V>;

/** How to restore. */
export interface Restoring {
  /** Whether the policy has been told nothing yet. */
  readonly isFirst: boolean;
  /** Whether the policy stays under the limits in the log, whatever the cache's are. */
  readonly keepsLimits: boolean;
  /** Whether pages are read now, while a replay can still stand in for one that is lost. */
  readonly isEager: boolean;
}

/** The name of the built-in policy whose state `root` holds, if it holds any. */
export function policyOf(root: Root | undefined): unknown {
  return (root?.state as RootState | undefined)?.policy?.name;
}

/** Whether the policy can do without the records before `root`, or should for the sake of a defined one's state there. */
export function canResumeFrom<K, V>(
  root: Root,
  { policy, persistReads }: AllSettings<K, V>,
): boolean {
  const given = typeof policy === 'string' || isDefinition(policy) ? undefined : policy;
  const name =
    typeof policy === 'string' ? policy : given ? given.name : DEFINED_PREFIX + String(policy.name);
  const hasForeign = foreignPart(root, name) !== undefined;
  if (given === undefined || savesColumns(given))
    return hasForeign || partFor(root, name) !== undefined;
  return (hasForeign || !persistReads) && !(given.name && given.restore);
}

/** Empties the state, and fills it from `found` if there is a log. */
export function* restore<K extends Key, V>(
  state: State<K, V>,
  found: Examined | undefined,
  settings: AllSettings<K, V>,
  how: Restoring,
): Task {
  const { entries, eviction, notes } = state;
  const isBlank = how.isFirst || eviction.startOver();
  eviction.dormant = undefined;
  const replayer = new Replayer(state, settings.persistReads, false);
  entries.clear();
  notes.clear();
  eviction.journal?.startAfresh();
  state.logged = new LogState();
  state.logged.snapshot.activity = state.activity;
  (entries.stored as StoredEntries<K, V>).log = found?.log;
  if (found === undefined) replayer.isFollowing = isBlank;
  else yield* replay(state, found, settings, { replayer, isBlank, isEager: how.isEager });

  // The replay has buried blobs that are long gone, and around a gap even some that are in use.
  (entries.stored as StoredEntries<K, V>).blobs.forgetDead();
  replayer.removeWaiting();
  if (eviction.user?.isIncomplete) replayer.isFollowing = !eviction.startOver();
  const { loggedLimits } = replayer;
  const { maxEntries, maxBytes } = eviction.policyLimits;
  const isSame = loggedLimits?.maxEntries === maxEntries && loggedLimits.maxBytes === maxBytes;
  if (eviction.columns && !isSame && !how.keepsLimits) eviction.resize(eviction.limits);
  if (!replayer.isFollowing) replayer.reconcile();
}

function* replay<K extends Key, V>(
  state: State<K, V>,
  found: Examined,
  settings: AllSettings<K, V>,
  { replayer, isBlank, isEager }: { replayer: Replayer<K, V>; isBlank: boolean; isEager: boolean },
): Task {
  const { entries, eviction, logged } = state;
  const { log, survey, root } = found;
  const { timers } = settings.system;
  const hasOwnPolicy =
    eviction.columns !== undefined && partFor(root, eviction.policy.name) !== undefined;
  const isDamaged = hidesChanges(survey);
  // A checkpoint says what was current, so with damage before it, it is worth more than any order.
  const isUsable =
    root &&
    !log.isLegacy &&
    !hidesChanges(survey, root.address) &&
    (isDamaged || canResumeFrom(root, settings));
  if (root && !log.isLegacy) logged.checkpointOldest = root.oldest;

  if (isUsable && resumeEntries(state, root, isEager)) {
    if (hasOwnPolicy) resumePolicy(state, root, replayer, isEager ? 'eagerly' : 'lazily', state);
    if (!isDamaged) keepForeignState(state, found, root, replayer, isEager);
    // The writer did not close the log, so its reads since the checkpoint are lost. What says less than
    // those is then left out too, which spares reading and saving most of the policy's pages.
    const hasCrashed =
      survey.end - root.frame.end > CRASHED_TAIL_BYTES &&
      !settings.shared &&
      !settings.persistReads;
    replayer.skipsRepeats =
      hasCrashed && !eviction.custom && eviction.columns?.discountsOverwrites === true;
    if (replayer.skipsRepeats) eviction.journal?.giveUp();
    yield* replayRanges(
      log,
      rangesAround([...root.runs, ...survey.damage], root.address, survey.end),
      replayer,
      timers,
      isDamaged ? 0 : survey.policyFrame,
    );
    for (const slot of isDamaged ? [...entries.table.live()] : []) {
      const address = entries.stored?.places.frameAt(slot) ?? 0;
      if (survey.damage.some(({ start, end }) => address >= start && address < end))
        replayer.drop(slot);
    }
    if (state.encoder.sizeOf) measureRest(state, replayer);
    return;
  }

  const start = settings.onDamage === 'salvage' ? log.start : firstCurrent(log, survey);
  replayer.hasGaps = isDamaged;
  if (root && log.isLegacy && hasOwnPolicy && survey.damage.length === 0) {
    // Its entries are replayed, since the checkpoint knows them by other addresses. The order still holds.
    yield* replayRanges(log, [{ start, end: root.address }], replayer, timers);
    resumePolicy(state, root, replayer, 'eagerly', legacyPages(log));
    if (!replayer.isFollowing) replayer.loggedLimits = undefined;
    return yield* replayRanges(log, [{ start: root.address, end: survey.end }], replayer, timers);
  }
  const policyFrame = isDamaged || !isBlank ? 0 : survey.policyFrame;
  const canRestore = eviction.policy.restore !== undefined;
  // A policy that keeps no state, and is shown no reads, gets just the live entries at the end.
  replayer.isFollowing = isBlank && (canRestore ? policyFrame === 0 : settings.persistReads);
  yield* replayRanges(
    log,
    rangesAround(survey.damage, start, survey.end),
    replayer,
    timers,
    policyFrame,
  );
  // A note vouches for the entries before it, and salvaged entries may be stale.
  if (isDamaged && settings.onDamage === 'salvage') state.notes.clear();
}

/** Returns false, and leaves the entries empty, if the checkpoint will not do. */
function resumeEntries<K extends Key, V>(
  state: State<K, V>,
  root: Root,
  isEager: boolean,
): boolean {
  const { entries, logged } = state;
  const hasResumed = tentatively(state, () => {
    entries.resume(new SavedFields(root.state, state).part('entries'));
    if (isEager) loadAll(entries.image());
  });
  if (!hasResumed) {
    entries.clear();
    logged.checkpointOldest = 0;
    return false;
  }
  for (const [name, bytes] of root.notes) state.notes.set(name, { bytes, address: root.swept });
  Object.assign(logged, {
    swept: root.swept,
    hasGarbage: root.hasGarbage,
    pagesOldest: root.oldest,
    checkpointSwept: Math.max(root.swept, 1),
  });
  return true;
}

/** If the checkpoint will not do, only the order is lost. */
function resumePolicy<K extends Key, V>(
  state: State<K, V>,
  root: Root,
  replayer: Replayer<K, V>,
  how: 'lazily' | 'eagerly',
  pages: PageSource,
): void {
  const policy = state.eviction.columns as SlotPolicy<K>;
  replayer.isFollowing = tentatively(state, () => {
    const part = partFor(root, state.eviction.policy.name) as string;
    const saved = new SavedFields(root.state, pages).part(part);
    if (part === 'policy')
      replayer.resize({ maxEntries: saved.bound('maxEntries'), maxBytes: saved.bound('maxBytes') });
    policy.resume(saved.part('state'));
    if (how === 'eagerly') loadAll(policy.image());
    if (part === 'dormant')
      catchUpDefined(state.eviction.user as UserPolicy<K, V>, backlogOf(saved));
    state.logged.isPolicySaved = part === 'policy';
  });
  if (!replayer.isFollowing) policy.startOver();
}

/** Takes over what `root` has, or points to, of the state of a policy that this opener does not have. */
function keepForeignState<K extends Key, V>(
  state: State<K, V>,
  { log, survey }: Examined,
  root: Root,
  replayer: Replayer<K, V>,
  isEager: boolean,
): void {
  const { eviction, entries } = state;
  const part = foreignPart(root, eviction.policy.name);
  const address =
    survey.policyFrame < root.address ? (root.state as RootState).snapshotAt : undefined;
  if (state.isView) return;
  tentatively(state, () => {
    if (part === undefined) {
      const bytes = address === undefined ? undefined : snapshotAt(log, address);
      return bytes && replayer.keepSnapshot(bytes, address as number);
    }
    const saved = new SavedFields(root.state, state).part(part);
    const structures = Structures.resume(saved.part('state'));
    if (isEager) loadAll(structures.image());
    eviction.dormant = new Dormant(
      entries,
      { name: saved.text('name'), structures },
      backlogOf(saved),
    );
  });
}

function backlogOf<K>(saved: SavedFields): Missed<K>[] {
  return saved.has('backlog')
    ? (messagePack.decode(saved.array('backlog', Uint8Array)) as Missed<K>[])
    : [];
}

/** Whether `resume` gets through. A page that it finds lost is no news: the survey has seen the damage. */
function tentatively<K extends Key, V>(state: State<K, V>, resume: () => void): boolean {
  const { status } = state;
  state.status = PAGE_LOST;
  try {
    resume();
    return true;
  } catch (error) {
    if (error instanceof RangeError || codeOf(error) === 'ERR_CACHE_IO') throw error;
    return false;
  } finally {
    state.status = status;
  }
}

/** Reads every page, and has the next checkpoint write them all. */
function loadAll(image: Image): void {
  for (const column of columnsOf(image)) Array.from(column.evacuate(Infinity));
}

/** Measures the entries that the checkpoint has spared the replay. */
function measureRest<K extends Key, V>({ entries }: State<K, V>, replayer: Replayer<K, V>): void {
  const { table, sizes } = entries;
  const stored = entries.stored as StoredEntries<K, V>;
  for (const slot of table.live()) {
    if (sizes.at(slot) !== 0) continue;
    const key = stored.keyAt(slot);
    sizes.set(
      slot,
      key === undefined ? stored.places.sizeAt(slot) : replayer.measure(stored.recordAt(slot), key),
    );
  }
  stored.takeFailure();
}

/**
 * Where the records begin that are provably current. A gap may have held the delete or the overwrite
 * of any earlier entry, except within the compacted part of a legacy log, where each key stands once.
 */
function firstCurrent(log: Log, { damage }: Survey): number {
  const baseEnd = log.isLegacy && log.end >= log.header.baseEnd ? log.header.baseEnd : 0;
  return damage.findLast(({ end, isHarmless }) => !isHarmless && end > baseEnd)?.end ?? log.start;
}

function rangesAround(holes: readonly Range[], start: number, end: number): Range[] {
  const ranges: Range[] = [];
  for (const hole of [...holes.toSorted((a, b) => a.start - b.start), { start: end, end }]) {
    if (Math.min(hole.start, end) > start) ranges.push({ start, end: Math.min(hole.start, end) });
    start = Math.max(start, hole.end);
  }
  return ranges;
}

/** Of the `Policy` records, only that in the frame at `policyFrame` counts. */
function* replayRanges<K extends Key, V>(
  log: Log,
  ranges: readonly Range[],
  replayer: Replayer<K, V>,
  timers: Timers,
  policyFrame = 0,
): Task {
  const frames = log.scanner(ranges.reduce((sum, { start, end }) => sum + end - start, 0));
  const { records } = frames;
  const pacer = new Pacer(timers, ranges.at(0)?.start ?? 0);
  for (const { start, end } of ranges) {
    for (let address = start; address < end;) {
      const frame = frames.readAt(address, end);
      if (frame === undefined)
        throw new CacheError(
          'ERR_CACHE_IO',
          `The log changed near byte ${address} as it was read.`,
        );
      if (records.next()) {
        if (address === policyFrame) replayer.restoreSnapshot(records.value(), address);
        else replayer.applyFrame(records, frame, address);
      }
      if (pacer.isDue((address += frame.length))) yield* pacer.pause();
    }
  }
}
