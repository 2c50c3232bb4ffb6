// The channels of `node:diagnostics_channel`. Nothing is timed or allocated while nobody subscribes.

import { asError } from '../contract/errors.ts';
import { uptimeMs } from './real-time.ts';

const { channel } = process.getBuiltinModule('node:diagnostics_channel');

const SPANS = {
  load: channel('aof-cache:load'),
  sync: channel('aof-cache:sync'),
  compaction: channel('aof-cache:compaction'),
};
const ERRORS = channel('aof-cache:error');

/** Work whose duration is published. */
export type Activity = keyof typeof SPANS;

/** Ends the timing of some work, with its `error` if it failed. Only the first call counts. */
export type EndSpan = (error?: unknown) => void;

/** Whatever times the work of one cache. */
export interface Tracer {
  /** Starts timing `activity`, if anybody subscribes to it. */
  span(activity: Activity): EndSpan | undefined;
}

/** Starts timing `activity`. Subscribers are user code, so `whenSafe` decides when they hear of its end. */
export function startSpan(
  activity: Activity,
  directory: string | undefined,
  whenSafe: (publish: () => void) => void,
): EndSpan | undefined {
  const spans = SPANS[activity];
  if (!spans.hasSubscribers) return undefined;
  const startedAt = uptimeMs();
  let hasEnded = false;
  return (error) => {
    if (hasEnded) return;
    hasEnded = true;
    const message = { directory, durationMs: uptimeMs() - startedAt, error };
    whenSafe(() => spans.publish(message));
  };
}

/** Times `load` until it settles or `signal` calls it off, since a loader may never notice that. */
export async function traceLoad<Result>(
  end: EndSpan,
  signal: AbortSignal,
  load: () => Result,
): Promise<Awaited<Result>> {
  const onAbort = (): void => end(signal.reason);
  signal.addEventListener('abort', onAbort);
  try {
    const result = await load();
    end();
    return result;
  } catch (error) {
    end(error ?? asError(error));
    throw error;
  } finally {
    signal.removeEventListener('abort', onAbort);
  }
}

/** What publishes a background failure, if anybody subscribes to those. */
export function errorPublisher(
  directory: string | undefined,
  thrown: unknown,
): (() => void) | undefined {
  if (!ERRORS.hasSubscribers) return undefined;
  return () => ERRORS.publish({ directory, error: asError(thrown) });
}
