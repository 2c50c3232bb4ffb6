import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { text } from 'node:stream/consumers';

/** Runs Node with `args`. */
export function start(args) {
  const child = spawn(process.execPath, args);
  const ended = Promise.all([once(child, 'close'), text(child.stderr)]);
  const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
  return {
    nextLine: () => lines.next(),
    async kill() {
      child.kill('SIGKILL');
      const [[, signal], stderr] = await ended;
      return { signal, stderr };
    },
  };
}
