import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, fstatSync, mkdtempSync, openSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { builtPath } from '../support/built.ts';
import { failure } from './failure.ts';
import { Tally } from './tally.ts';

const READER = 'test/torture/mutation-reader.ts';
const NODE_FLAGS = ['--max-old-space-size=256'];

/** A log takes a few milliseconds, and a start on a busy machine a few seconds. */
const HANG_MS = 45_000;

/** Has a process with a small heap read the `count` mutated logs from `seed` on. */
export async function readMutatedLogs({ seed, count }) {
  const directory = mkdtempSync(join(tmpdir(), 'aof-cache-'));
  // Unlike a pipe, a file takes the reader's progress however busy this process is.
  const progressPath = join(directory, 'progress');
  const progress = openSync(progressPath, 'w');
  const reader = spawn(
    process.execPath,
    [...NODE_FLAGS, builtPath(READER), `${seed}`, `${count}`],
    {
      stdio: ['ignore', progress, 'pipe'],
    },
  );
  let seenBytes = -1;
  const watchdog = setInterval(() => {
    const { size } = fstatSync(progress);
    if (size === seenBytes) reader.kill('SIGKILL');
    seenBytes = size;
  }, HANG_MS);
  try {
    const [[code], stderr] = await Promise.all([once(reader, 'close'), text(reader.stderr)]);
    const lastLine = readFileSync(progressPath, 'utf8').trimEnd().split('\n').at(-1);
    if (code === 0) return new Tally(JSON.parse(lastLine));
    const cause = new Error(`The reader ${reader.killed ? 'hung' : 'crashed'}.`, { cause: stderr });
    throw failure('mutations', lastLine || seed, cause);
  } finally {
    clearInterval(watchdog);
    closeSync(progress);
    rmSync(directory, { recursive: true, force: true });
  }
}
