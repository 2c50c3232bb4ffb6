import { show } from '../contract/errors.ts';

/** A call to a policy, with its result if that matters, or a remark between calls. */
export type Line = { readonly method: string; readonly args: unknown[]; result?: unknown } | string;

/** What is wrong with a policy, and the calls that showed it. */
export interface Failure {
  /** Stays the same while a scenario shrinks, so that it does not drift to another fault. */
  readonly rule: string;
  readonly problem: string;
  readonly transcript: readonly Line[];
  readonly cause?: unknown;
}

/** The message for a failure: the problem, and then one call on each line. */
export function describe({ problem, transcript }: Failure): string {
  const calls = transcript.map((line) => `\n  ${format(line)}`).join('');
  return `The policy ${problem}${calls && `\nTo reproduce, on a new policy:${calls}`}`;
}

function format(line: Line): string {
  if (typeof line === 'string') return `// ${line}`;
  const { method, args } = line;
  const call = `${method}(${method === 'restore' ? 'state' : args.map(show).join(', ')})`;
  if (method === 'snapshot') return `state = ${call}`;
  return 'result' in line ? `${call} // ${show(line.result)}` : call;
}
