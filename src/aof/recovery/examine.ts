// How much of a log has to be checked to open it.

import { CacheError, show } from '../../contract/errors.ts';
import type { Task } from '../../runtime/task.ts';
import type { Directory } from '../directory.ts';
import type { Log } from '../log.ts';
import type { Timers } from '../platform/system.ts';
import { openLog, type OpenLogOptions } from './open-log.ts';
import { findRoot, type Root } from './root.ts';
import { surveyLog, type Survey } from './survey.ts';

const MAX_SURVEYS = 5;

/** A log, and what has been found out about it. */
export interface Examined {
  readonly log: Log;
  readonly survey: Survey;
  /** The last checkpoint whose own frames, and all before them, are in the log. */
  readonly root: Root | undefined;
}

/** How to examine a log. */
export interface Examination {
  readonly timers: Timers;
  /** In a log up to this long, every frame is checked. */
  readonly checkedBytes: number;
  /** Whether the opener will resume from `root`, and does not care to know of damage before it. */
  readonly mayRelyOn: (root: Root) => boolean;
}

/** Finds the last checkpoint, and checks as many frames as the opener needs. `synced` is what it knows. */
export function* examine(log: Log, how: Examination, synced = 0): Task<Examined> {
  const { timers } = how;
  let root = findRoot(log, log.end);
  const isWhole = log.segments.every(
    ({ end, storedEnd, hasDamagedHeader }) => storedEnd >= end && !hasDamagedHeader,
  );
  if (root && isWhole && !log.isLegacy && log.size > how.checkedBytes && how.mayRelyOn(root)) {
    const survey = yield* surveyTail(log, root, timers);
    if (survey.end >= root.frame.end && survey.damage.length === 0) return { log, survey, root };
  }
  const survey = yield* surveyLog(log, { start: log.start, synced }, timers);
  // Pages reach the disk in any order, so a root may have survived a tear that comes before it.
  if (root !== undefined && root.frame.end > survey.end) root = findRoot(log, survey.end);
  return { log, survey, root };
}

/**
 * Opens and examines the log in `directory`, if there is one. Beside a writer, bytes that were not yet
 * written when they were read look like damage once later frames vouch for them. Only real damage stays put.
 */
export function* recover(
  directory: Directory,
  options: OpenLogOptions & Examination & { readonly hasWriters: boolean },
): Task<Examined | undefined> {
  for (let attempt = 1, lastDamage = NaN; ; attempt++) {
    const log = openLog(directory, options);
    if (log === undefined) return undefined;
    let isKept = false;
    try {
      const examined = isOfCodec(log, options.codecName)
        ? yield* examine(log, options)
        : allDamaged(log);
      const damage = examined.survey.damage.at(-1)?.start ?? lastDamage;
      isKept = !options.hasWriters || Object.is(damage, lastDamage) || attempt === MAX_SURVEYS;
      if (isKept) return examined;
      lastDamage = damage;
    } finally {
      if (!isKept) log.closeDropped(false, true);
    }
  }
}

/** Only what is known to be synced may go unchecked, and that is known once the rest has been. */
function* surveyTail(log: Log, root: Root, timers: Timers): Task<Survey> {
  const { address, runs, swept } = root;
  const hoped = yield* surveyLog(log, { start: address, skipped: runs, swept }, timers);
  if (hoped.synced >= root.frame.start) return hoped;
  const skipped = runs.filter((run) => run.end <= hoped.synced);
  return yield* surveyLog(log, { start: Math.min(address, hoped.synced), skipped, swept }, timers);
}

/** Whether the opener's codec wrote `log`. Throws if another is known to have. */
export function isOfCodec({ header, firstPath }: Log, codecName = header.codec): boolean {
  if (header.codec === codecName || !(header.intact || header.isMended))
    return header.codec === codecName;
  throw new CacheError(
    'ERR_CACHE_FORMAT',
    `${firstPath} was written with the codec ${show(header.codec)} and cannot be opened with ` +
      `${show(codecName)}. Pass the same codec option as before.`,
  );
}

function allDamaged(log: Log): Examined {
  const { end, size, firstPath } = log;
  const damage = [{ start: 0, end, isHarmless: false, path: firstPath, offset: 0, bytes: size }];
  const whole = { end, synced: end, isAttested: true, isSealed: false, hasFramesPastEnd: false };
  return {
    log,
    survey: { ...whole, damage, tornBytes: 0, policyFrame: 0, spareBytes: 0 },
    root: undefined,
  };
}
