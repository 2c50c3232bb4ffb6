// Kills real writers on the real disk, and checks what each leaves.

import assert from 'node:assert/strict';
import { cpSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { Cache } from '../../src/index.ts';
import { Random } from '../simulator/random.ts';
import { builtPath } from '../support/built.ts';
import { blobsOf, segmentsOf } from '../support/log-bytes.ts';
import { failure } from './failure.ts';
import { applyOperation, assertStreamWhole, STREAM_KEY } from './sigkill-workload.mjs';
import { Tally } from './tally.ts';

const WRITER = 'test/torture/sigkill-writer.mjs';
const MODES = ['always', 'os', 'interval'];

/**
 * Kills `count` writers in a row, each of which takes over the directory of the last. `start` runs
 * Node with the given arguments, and the writers import `Cache` from `library`. The seed fixes the
 * choices, but not the timing of a real machine.
 */
export async function killWriters({ seed, count, start, library, tally = new Tally() }) {
  const root = mkdtempSync(join(tmpdir(), 'aof-cache-'));
  const paths = { directory: join(root, 'cache'), progressPath: join(root, 'progress') };
  const model = { entries: new Map(), operations: 0 };
  const end = seed + count;
  try {
    await (await Cache.open(paths.directory)).close();
    for (; seed < end; seed++) {
      const random = new Random(seed).fork();
      const flush = MODES[seed % MODES.length];
      const first = model.operations;
      const options = { flush, onDamage: 'throw', compaction: { minBytes: 50_000 } };
      const job = { ...paths, library, first, options, turnLength: random.pick([1, 10, 1000]) };
      writeFileSync(paths.progressPath, Uint32Array.of(first, first));
      await killAtRandom(start([builtPath(WRITER), JSON.stringify(job)]), random);
      const hasSegments = segmentsOf(paths.directory).length > 1;
      await advanceToRecovered(model, paths, tally);
      tally.add('kills by mode', flush).add('operations', flush, model.operations - first);
      if (hasSegments) tally.add('kills that left several segments', flush);
    }
    return tally;
  } catch (error) {
    throw failure('sigkill', seed, error);
  } finally {
    rmSync(root, { recursive: true, force: true });
  }
}

async function killAtRandom(writer, random) {
  try {
    await writer.nextLine();
    // The others may be killed while they recover.
    if (random.chance(0.85)) await writer.nextLine();
    await setTimeout(random.below(40));
  } finally {
    const { signal, stderr } = await writer.kill();
    assert.equal(signal, 'SIGKILL', `The writer ended by itself: ${stderr}`);
  }
}

/** Moves the model on to the prefix that the directory holds, or throws if it holds none. */
async function advanceToRecovered(model, { directory, progressPath }, tally) {
  const [begun, promised] = new Uint32Array(Uint8Array.from(readFileSync(progressPath)).buffer);
  // A view changes nothing, so the next writer meets the torn tail.
  const view = await Cache.open(directory, { readOnly: true, onDamage: 'throw' });
  const found = [...view].filter(([key]) => key !== STREAM_KEY);
  const blobCount = [...view.values()].filter(({ length }) => length >= 2 ** 20).length;
  if (await assertStreamWhole(view)) tally.add('kills that left', 'a stream');
  await view.close();
  if (blobsOf(directory).length > blobCount) {
    tally.add('kills that left', 'a stray file');
    const copy = `${directory} copy`;
    // Without the socket of the lock.
    cpSync(directory, copy, {
      recursive: true,
      filter: (path) => !basename(path).startsWith('aof-'),
    });
    await (await Cache.open(copy)).close();
    assert.equal(blobsOf(copy).length, blobCount, 'A stray file stays.');
    rmSync(copy, { recursive: true });
  }

  const { entries } = model;
  const matches = () =>
    found.length === entries.size && found.every(([key, value]) => entries.get(key) === value);
  while (model.operations < promised || !matches()) {
    const range = `${promised} promised to ${begun} begun`;
    assert.ok(model.operations < begun, `The log holds no prefix of the operations from ${range}.`);
    applyOperation(entries, model.operations++);
  }
}
