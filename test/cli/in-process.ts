// Runs the command in the test's own process, at a small share of the cost of starting another.

import { Readable } from 'node:stream';
import { setImmediate } from 'node:timers/promises';
import { vi } from 'vitest';
import { ownWarnings } from '../support/warnings.ts';

/** The events that the command takes over. */
const EVENTS = [
  [process, 'warning'],
  [process, 'uncaughtException'],
  [process.stdout, 'error'],
  [process.stderr, 'error'],
];

let runs = 0;
let queue: Promise<unknown> = Promise.resolve();

/** Runs `aof-cache` to its end. Runs take turns, since a process has one set of standard streams. */
export function runInProcess(input, args) {
  const outcome = queue.then(() => run(input, args));
  queue = outcome.catch(() => {});
  return outcome;
}

async function run(input, args) {
  const { argv, emitWarning } = process;
  const listeners = EVENTS.map(([emitter, event]) => emitter.rawListeners(event));
  const [stdout, stderr] = [[], []];
  const stdin = Readable.from(input?.length ? [Buffer.from(input)] : [], { objectMode: false });
  const spies = [
    vi.spyOn(process, 'stdin', 'get').mockReturnValue(stdin),
    collect(process.stdout, stdout),
    collect(process.stderr, stderr),
  ];
  process.argv = [process.execPath, 'aof-cache', ...args.map(String)];
  process.emitWarning = ownWarnings(emitWarning);
  try {
    // Node evaluates a module once for each address.
    await import(`../../src/cli/main.ts?run=${runs++}`);
    // Warnings come a tick late.
    await setImmediate();
    return { code: process.exitCode ?? 0, stdout: textOf(stdout), stderr: textOf(stderr) };
  } finally {
    Object.assign(process, { argv, emitWarning });
    process.exitCode = undefined;
    for (const spy of spies) spy.mockRestore();
    EVENTS.forEach(([emitter, event], i) => {
      emitter.removeAllListeners(event);
      for (const listener of listeners[i]) emitter.on(event, listener);
    });
  }
}

function collect(stream, chunks) {
  return vi.spyOn(stream, 'write').mockImplementation((chunk, done) => {
    chunks.push(Buffer.from(chunk));
    if (done) process.nextTick(done);
    return true;
  });
}

const textOf = (chunks) => Buffer.concat(chunks).toString();
