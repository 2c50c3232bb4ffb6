import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { onTestFinished } from 'vitest';
import { buildDirectory } from './built.ts';

/**
 * Starts Node with `args` in the build, where `aof-cache` resolves to the present source.
 * The process is killed when the test ends. `node` is a command that ends in a Node to start instead.
 */
export function startNode(args, { node = [process.execPath], ...options } = {}) {
  const child = spawn(node[0], [...node.slice(1), ...args], { cwd: buildDirectory(), ...options });
  const output = { stdout: '', stderr: '' };
  child.stdout.on('data', (chunk) => (output.stdout += chunk));
  child.stderr.on('data', (chunk) => (output.stderr += chunk));
  const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
  const exited = once(child, 'close').then(([code, signal]) => ({ code, signal, ...output }));
  const kill = (signal = 'SIGKILL') => (child.kill(signal), exited);
  onTestFinished(async () => void (await kill()));

  async function nextLine() {
    const { value, done } = await lines.next();
    if (done) throw new Error(`The process ended early: ${(await exited).stderr}`);
    return value;
  }
  return { child, exited, kill, nextLine };
}

/** Starts an ES module given as text. It finds `args` from `process.argv[1]` on. */
export function startScript(source, args = [], options = {}) {
  return startNode(['--input-type=module', '--eval', source, ...args], options);
}
