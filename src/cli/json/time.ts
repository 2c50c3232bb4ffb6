import { badOption } from '../../contract/checks.ts';

const ISO_TIME =
  /^((?:\d{4}|[+-]\d{6})-\d\d-(\d\d))[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[+-]\d\d:?\d\d)$/;

/** The epoch milliseconds of the field `name`. Without its zone, a time could be any of many. */
export function parseTime(name: string, text: unknown): number {
  const match = typeof text === 'string' ? ISO_TIME.exec(text) : null;
  const ms = Date.parse(match?.[0].replace(' ', 'T') ?? '');
  // Date.parse takes February 30 for a day in March.
  const dayExists = match && new Date(`${match[1]}T00:00Z`).getUTCDate() === Number(match[2]);
  if (dayExists && !Number.isNaN(ms)) return ms;
  throw badOption(name, "an ISO 8601 time with its zone, such as '2030-01-31T12:00:00Z'", text);
}
