import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { text } from 'node:stream/consumers';

/** Runs Node with `args`. */
export function start(args) {
  const child = spawn(process.execPath, args);
  // A child that has ended is found out by `kill`.
  child.stdin.on('error', () => undefined);
  const ended = Promise.all([once(child, 'close'), text(child.stderr)]);
  const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
  return {
    say: (text) => child.stdin.write(text),
    nextLine: () => lines.next(),
    async kill() {
      child.kill('SIGKILL');
      const [[, signal], stderr] = await ended;
      return { signal, stderr };
    },
  };
}
