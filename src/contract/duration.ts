import { badOption } from './checks.ts';

const UNIT_MS = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 } as const;
const DURATION = /^(-?\d+(?:\.\d+)?)(ms|s|m|h|d)$/;
const FORMS = "milliseconds, Infinity, or a string such as '250ms', '30s', '5m', '2h' or '7d'";

/** Milliseconds, `Infinity`, or a string such as `'250ms'`, `'30s'`, `'5m'`, `'2h'` or `'7d'`. */
export type Duration = number | `${number}${'ms' | 's' | 'm' | 'h' | 'd'}`;

/** The milliseconds in the duration called `name`, which may be zero or negative. */
export function toMs(name: string, duration: unknown): number {
  if (typeof duration === 'number' && !Number.isNaN(duration)) return duration;
  const match = typeof duration === 'string' ? DURATION.exec(duration) : null;
  if (match === null) throw badOption(name, FORMS, duration);
  return Number(match[1]) * UNIT_MS[match[2] as keyof typeof UNIT_MS];
}

/** Like {@link toMs}, for a duration that must be above zero; `Infinity` if it is absent. */
export function toPositiveMs(name: string, duration: unknown): number {
  const ms = duration === undefined ? Infinity : toMs(name, duration);
  if (ms > 0) return ms;
  throw badOption(name, 'above zero (for no limit, use Infinity)', duration);
}
