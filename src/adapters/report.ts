import { TIER, type TierAccess } from '../contract/tier-access.ts';
import { warn } from '../runtime/warnings.ts';

/** Gives a failure that a host may swallow to the cache's `error` event, or else to a warning. */
export function report(cache: object, error: unknown): void {
  const access = (cache as { [TIER]?: Partial<TierAccess<unknown>> })[TIER];
  if (access?.report === undefined) warn(error, cache);
  else access.report(error);
}
