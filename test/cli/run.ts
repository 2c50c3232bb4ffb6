import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'tsdown';
import { beforeAll } from 'vitest';
import { startNode } from '../support/process.ts';

let outDir;

// A build starts much sooner than the source. It lies where its dependencies resolve.
beforeAll(async () => {
  const cwd = fileURLToPath(new URL('../..', import.meta.url));
  mkdirSync(join(cwd, 'node_modules/.cache'), { recursive: true });
  outDir = mkdtempSync(join(cwd, 'node_modules/.cache/cli-'));
  await build({ cwd, outDir, dts: false, logLevel: 'warn' });
  return () => rmSync(outDir, { recursive: true, force: true });
});

/** Starts `aof-cache` as a real process. */
export function startCli(...args) {
  return startNode([join(outDir, 'cli.mjs'), ...args]);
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
