import { builtPath } from '../support/built.ts';
import { startNode } from '../support/process.ts';

/** Starts `aof-cache` as a real process. */
export function startCli(...args) {
  return startNode([builtPath('src/cli/main.ts'), ...args]);
}

/** Runs `aof-cache` to its end, with `input` on standard input. */
export async function pipeToCli(input, ...args) {
  const { child, exited } = startCli(...args);
  child.stdin.end(input);
  const { code, stdout, stderr } = await exited;
  return { code, stdout, stderr };
}

/** Runs `aof-cache` to its end. */
export const cli = (...args) => pipeToCli(undefined, ...args);

/** The outcome of a command that succeeds and prints `stdout`. */
export const printed = (stdout) => ({ code: 0, stdout, stderr: '' });
