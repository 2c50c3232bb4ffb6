// Fills the parts of a cache from its log: from the last checkpoint if it can, or else from the start.

import type { Root } from '../../aof/checkpoints/root.ts';
import type { RecordReader } from '../../aof/format/record-reader.ts';
import type { Found } from '../../aof/recovery/recovery.ts';
import { hidesChanges, planFromRoot, planFromStart, replayLog } from '../../aof/recovery/replay.ts';
import type { Inheritance } from '../../aof/upkeep.ts';
import type { Key } from '../../contract/key.ts';
import { SlotPolicy } from '../../policies/slot-policy.ts';
import type { Task } from '../../runtime/task.ts';
import { columnsOf, SavedFields } from '../../slots/image.ts';
import { Rebuilds } from '../entries/rebuilds.ts';
import type { LogSettings, Settings } from '../options/settings.ts';
import type { Parts } from '../store/parts.ts';
import { PolicyReplay } from './policy-replay.ts';
import { EntryReplayer } from './replayer.ts';
import { SavedPages } from './saved-pages.ts';

const NO_REBUILDS = new Rebuilds(() => {
  throw new Error('a page is lost');
});

/** A cache that closes leaves a quarter of this after its last checkpoint, at most. */
const CRASHED_TAIL_BYTES = 1024 * 1024;

type AllSettings<K, V> = Settings<K, V> & LogSettings<V>;

/** What a replay leaves for the log and its host. */
export interface Restored<K extends Key, V> {
  readonly inheritance: Inheritance;
  readonly pages: SavedPages<K, V>;
  readonly savedRevision: number;
}

/** The name of the built-in policy whose state `root` holds, if it holds any. */
export function policyOf(root: Root | undefined): unknown {
  return (root?.state as { policy?: { name?: unknown } } | undefined)?.policy?.name;
}

/** Whether the policy can do without the records before `root`. */
export function canResumeFrom<K, V>(
  root: Root,
  { policy, persistReads }: AllSettings<K, V>,
): boolean {
  if (typeof policy === 'string') return policyOf(root) === policy;
  const isImaged = policy.snapshot === SlotPolicy.prototype.snapshot;
  if (isImaged) return policyOf(root) === policy.name;
  return !PolicyReplay.wantsHistory(policy.name ? policy : {}, persistReads);
}

/** Fills the empty `parts`. With `keepsLimits`, the policy stays under the limits in the log. */
export function* restore<K extends Key, V>(
  found: Found | undefined,
  parts: Parts<K, V>,
  settings: AllSettings<K, V>,
  keepsLimits: boolean,
  pages = new SavedPages(parts, settings),
): Task<Restored<K, V>> {
  const { entries } = parts;
  const policy = new PolicyReplay(parts, settings.persistReads);
  const nothing = { bytes: 0, entries: 0 };
  entries.stored?.readFrom({ file: found?.file });
  if (found === undefined) {
    policy.beginEmpty(false);
    policy.end(keepsLimits);
    const tail = { records: 0, bytes: 0 };
    return {
      inheritance: { notes: new Map(), tail, overhead: nothing, hasGarbage: false },
      pages,
      savedRevision: 0,
    };
  }

  const { file, survey } = found;
  const root = usableRoot(found, settings);
  const resumed =
    root && resume(found, root, { parts, pages, policy }, settings) ? root : undefined;
  const plan = resumed ? planFromRoot(survey, resumed) : planFromStart(survey, settings.onDamage);
  const hasGaps = !resumed && hidesChanges(survey);
  const measure = measurer(parts);
  const replayer = new EntryReplayer(entries, { hasGaps, policy, measure });
  if (!resumed) policy.beginEmpty(Boolean(plan.policyFrame));
  else if (measure) measureAll(parts, measure);
  const hasCrashed = resumed !== undefined && survey.end - resumed.frame.end > CRASHED_TAIL_BYTES;
  // A shared log has the hits of its openers.
  if (hasCrashed && !settings.shared) policy.noteCrash();
  const { notes, ...tail } = yield* replayLog(file, plan, replayer, settings.system.timers);
  if (resumed && hidesChanges(survey))
    for (const slot of damagedSlots(found, parts)) replayer.remove(slot);
  // A note vouches for the entries before it, and salvaged entries may be stale.
  if (hasGaps && settings.onDamage === 'salvage') notes.clear();
  policy.end(keepsLimits);
  const overhead = resumed?.overhead ??
    found.root?.overhead ?? { bytes: policy.savedBytes, entries: entries.size };
  const hasGarbage = replayer.hasGarbage || resumed?.hasGarbage === true;
  return {
    inheritance: { notes, tail, overhead, hasGarbage },
    pages,
    savedRevision: policy.savedRevision,
  };
}

/** A checkpoint says what was current, so with damage before it, it is worth more than any order. */
function usableRoot<K, V>({ root, survey }: Found, settings: AllSettings<K, V>): Root | undefined {
  if (root === undefined || hidesChanges(survey, root.resumeAt)) return undefined;
  return hidesChanges(survey) || canResumeFrom(root, settings) ? root : undefined;
}

/** Returns false, and leaves the parts empty, if the checkpoint will not do. */
function resume<K extends Key, V>(
  { file, survey }: Found,
  root: Root,
  {
    parts,
    pages,
    policy,
  }: { parts: Parts<K, V>; pages: SavedPages<K, V>; policy: PolicyReplay<K, V> },
  settings: AllSettings<K, V>,
): boolean {
  const { entries, eviction } = parts;
  const isDamaged = survey.damage.length > 0;
  pages.begin(file.addressOf(root.resumeAt), isDamaged);
  try {
    const state = new SavedFields(root.state, pages);
    // With damage about, a page that is lost is found now, while a replay can still stand in.
    entries.resume(state.part('entries'), isDamaged ? NO_REBUILDS : pages.rebuilds);
    if (isDamaged) for (const column of columnsOf(entries.image())) Array.from(column.load());
    if (eviction.journal && canResumeFrom(root, settings)) policy.resume(state.part('policy'));
    return true;
  } catch {
    entries.clear();
    eviction.builtIn?.startOver();
    return false;
  }
}

/** Sizes are not logged, since `sizeOf` may differ from one run to the next. */
export function measurer<K extends Key, V>({
  encoder,
  entries,
  events,
}: Parts<K, V>): ((record: RecordReader, key: K) => number) | undefined {
  const { stored } = entries;
  if (encoder.sizeOf === undefined || stored === undefined) return undefined;
  let hasFailed = false;
  return (record, key) => {
    const storedBytes = record.keyBytes + record.valueBytes;
    try {
      return encoder.measure(key, stored.decode(record.value()));
    } catch (error) {
      if (!hasFailed) events.queueError(error);
      hasFailed = true;
      return storedBytes;
    }
  };
}

function measureAll<K extends Key, V>(
  { entries }: Parts<K, V>,
  measure: (record: RecordReader, key: K) => number,
): void {
  const { table, stored, sizes } = entries;
  if (stored === undefined) return;
  for (const slot of table.live()) {
    const key = stored.keyAt(slot);
    sizes.set(
      slot,
      key === undefined ? stored.places.sizeAt(slot) : measure(stored.recordAt(slot), key),
    );
  }
  stored.takeFailure();
}

/** The entries whose records lie in the damaged parts of the log. */
function damagedSlots<K extends Key, V>(
  { file, survey }: Found,
  { entries }: Parts<K, V>,
): number[] {
  return [...entries.table.live()].filter((slot) => {
    const position = file.reader.positionOf(entries.stored?.places.frameAt(slot) ?? 0);
    return survey.damage.some(({ start, end }) => position >= start && position < end);
  });
}
