import { builtPath } from '../support/built.ts';
import { startNode } from '../support/process.ts';
import { volume } from '../support/volume.ts';
import { runInProcess } from './in-process.ts';

/** Starts `aof-cache` as a real process. */
export function startCli(...args) {
  return startNode([builtPath('src/cli/main.ts'), ...args]);
}

async function runAsProcess(input, args) {
  const { child, exited } = startCli(...args);
  // A refusal closes the pipe before all the input is written.
  child.stdin.on('error', () => {}).end(input);
  const { code, stdout, stderr } = await exited;
  return { code, stdout, stderr };
}

/** Runs `aof-cache` to its end, as a real process at any volume. */
export const cliProcess = (...args) => runAsProcess(undefined, args);

/** Runs `aof-cache` to its end, with `input` on standard input. At full volume it is a real process. */
export const pipeToCli = (input, ...args) => volume(runInProcess, runAsProcess)(input, args);

/** Like `pipeToCli`, with no input. */
export const cli = (...args) => pipeToCli(undefined, ...args);

/** The outcome of a command that succeeds and prints `stdout`. */
export const printed = (stdout) => ({ code: 0, stdout, stderr: '' });
