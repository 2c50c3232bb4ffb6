// What a shared opener does last. Its writes must be synced. All else only makes the next start quick
// and warm, so it is left out rather than wait for long for another opener.

import type { Timers } from '../platform/system.ts';
import { nextTurn } from '../recovery/pacer.ts';
import type { Generations } from './generations.ts';
import type { SharedHost } from './shared-host.ts';
import type { Turns } from './turns.ts';

/** The pages that are written during one turn. */
const PAGES_PER_TURN = 256;

/** The longest pause between two tries for a turn, which double. */
const MAX_PAUSE_MS = 128;

/** For `close`. */
export async function closeInGoodOrder(
  files: Generations,
  host: SharedHost,
  { turns, timers }: { turns: Turns; timers: Timers },
): Promise<void> {
  const { flusher, health, upkeep } = files;

  async function politely(work: () => unknown): Promise<boolean> {
    try {
      for (let pauseMs = 1; !turns.ifFree(work); pauseMs *= 2) {
        if (pauseMs > MAX_PAUSE_MS || files.follower.isAdrift) return false;
        await timers.pause(pauseMs).later();
      }
      return true;
    } catch (error) {
      files.report(error);
      return false;
    }
  }

  await upkeep.compactor.stop();
  await flusher.flush().catch((error: unknown) => {
    // The next open could not know that a sync had failed. A second flush rewrites the file.
    if (health.isTrusted) throw error;
    return flusher.flush();
  });
  let hasMore = await politely(() => saveState(files, host));
  const advance = (): boolean => (hasMore = upkeep.checkpointer.advance(PAGES_PER_TURN));
  while (hasMore && (await politely(advance))) await nextTurn(timers);
  if (files.file.needsSync) await flusher.flushInBackground();
  if (!files.file.isAttested) await politely(() => flusher.attest());
}

/** For the exit of the process, where nothing can be waited for. */
export function saveAtExit(files: Generations, host: SharedHost, turns: Turns): void {
  const { flusher, health, upkeep } = files;
  host.abandonOperation();
  turns.abandon();
  try {
    void upkeep.compactor.abandon();
    turns.ifFree(() => {
      saveState(files, host);
      upkeep.checkpointer.advance(Infinity);
    });
    flusher.syncOrReport();
    // A turn begins by rewriting a file whose sync has failed.
    if (!files.file.isAttested || !health.isTrusted) turns.ifFree(() => flusher.attest());
  } catch (error) {
    files.report(error);
  }
}

function saveState({ health, upkeep }: Generations, host: SharedHost): void {
  if (!health.takesWrites) return;
  if (health.needsRewrite) upkeep.compactor.runNow();
  host.saveState();
  if (upkeep.isCheckpointDue) upkeep.checkpointer.startAnew();
}
