// How much of a log has to be checked and replayed to open it.

import type { Task } from '../../runtime/task.ts';
import { findRoot, type Root } from '../checkpoints/root.ts';
import type { FoundHeader } from '../format/header.ts';
import type { File, Timers } from '../platform/system.ts';
import { surveyLog, type Survey } from './survey.ts';

const MAX_SURVEYS = 5;

/** What has been found out about a log. */
export interface Examined {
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

/** Finds the last checkpoint, and checks as many frames as the opener needs. */
export function* examine(file: File, header: FoundHeader, how: Examination): Task<Examined> {
  const size = file.size();
  let root = findRoot(file, header, size);
  if (root !== undefined && size > how.checkedBytes && header.intact && how.mayRelyOn(root)) {
    const survey = yield* surveyTail(file, header, root, size, how.timers);
    if (survey.end >= root.frame.end && survey.damage.length === 0) return { survey, root };
  }
  const survey = yield* surveyLog(file, header, { start: header.bytes, size }, how.timers);
  // Pages reach the disk in any order, so a root may have survived a tear that comes before it.
  if (root !== undefined && root.frame.end > survey.end) root = findRoot(file, header, survey.end);
  return { survey, root };
}

/**
 * Like {@link examine}, for a file that may be growing. Bytes that were not yet written when they
 * were read look like damage once later frames vouch for them, but only real damage stays put.
 */
export function* examineBesideWriter(
  file: File,
  header: FoundHeader,
  how: Examination,
): Task<Examined> {
  let previous: Examined | undefined;
  for (let attempt = 1; ; attempt++) {
    const examined = yield* examine(file, header, how);
    const last = examined.survey.damage.at(-1);
    const settled = last === undefined || last.start === previous?.survey.damage.at(-1)?.start;
    if (settled || attempt === MAX_SURVEYS) return examined;
    previous = examined;
  }
}

/** Only what is known to be synced may go unchecked, and that is known once the rest has been. */
function* surveyTail(
  file: File,
  header: FoundHeader,
  root: Root,
  size: number,
  timers: Timers,
): Task<Survey> {
  const hoped = yield* surveyLog(
    file,
    header,
    { start: root.resumeAt, size, skipped: root.runs },
    timers,
  );
  if (hoped.synced >= root.frame.start) return hoped;
  const start = Math.min(root.resumeAt, hoped.synced);
  const skipped = root.runs.filter((run) => run.end <= hoped.synced);
  return yield* surveyLog(file, header, { start, size, skipped }, timers);
}
