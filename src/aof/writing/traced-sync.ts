// The syncs of the current log, as the channel `aof-cache:sync` sees them. A draft's belong to its compaction.

import { ioError } from '../../contract/errors.ts';
import type { Tracer } from '../../runtime/diagnostics.ts';
import type { LogFile } from '../log-file.ts';

/** Writes the buffer of `file` and syncs it, blocking. */
export function syncTraced(file: LogFile, tracer: Tracer): void {
  const end = tracer.span('sync');
  try {
    file.write(true);
  } catch (error) {
    end?.(ioError('sync the log', error));
    throw error;
  }
  end?.();
}

/** Syncs what `file` has written, off the main thread. */
export function syncTracedAsync(file: LogFile, tracer: Tracer): Promise<void> {
  const end = tracer.span('sync');
  const syncing = file.syncAsync();
  if (end)
    syncing.then(
      () => end(),
      (error: unknown) => end(ioError('sync the log', error)),
    );
  return syncing;
}
