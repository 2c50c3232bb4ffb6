import { execFileSync, spawn } from 'node:child_process';
import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { join } from 'node:path';
import { savedStore, WRITER } from '../saved-store.mjs';

const PROGRAM = join(import.meta.dirname, '..', 'programs', 'short-run.mjs');

/** A process is over too soon for one to be a fair sample. */
const RUNS = 5;

/** The kill comes after a random number of writes, so that it meets every phase of housekeeping. */
const BUSY_WRITES = [50_000, 250_000];

/** From the start of the process to its end. Only the operating system's page cache is warm. */
function timeRun(name, directory, entries) {
  const args = [PROGRAM, name, directory, String(entries), String(randomInt(entries))];
  const start = process.hrtime.bigint();
  const output = execFileSync(process.execPath, args);
  return { value: Number(process.hrtime.bigint() - start), ...JSON.parse(output) };
}

export function measureShortRun(contender, size) {
  const directory = savedStore(contender, size);
  const runs = Array.from({ length: RUNS }, () => timeRun(contender.name, directory, size.entries));
  return runs.sort((a, b) => a.value - b.value)[Math.floor(RUNS / 2)];
}

export async function measureRunAfterKill(contender, size) {
  const directory = savedStore(contender, size);
  const args = [
    WRITER,
    contender.name,
    directory,
    String(size.entries),
    String(randomInt(...BUSY_WRITES)),
  ];
  const writer = spawn(process.execPath, args, { stdio: ['ignore', 'pipe', 'inherit'] });
  const ended = once(writer, 'exit');
  await Promise.race([once(writer.stdout, 'data'), ended]);
  if (!writer.kill('SIGKILL')) throw new Error('The writer ended before it was killed.');
  await ended;
  return timeRun(contender.name, directory, size.entries);
}
