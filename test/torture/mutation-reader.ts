// Opens mutated logs, in a process of its own. It prints each seed before it starts on it, so that
// its parent can name the log that crashed or hung it, and at the end its tally.

import assert from 'node:assert/strict';
import { writeSync } from 'node:fs';
import { CacheError } from '../../src/index.ts';
import { fingerprint } from '../simulator/fingerprint.ts';
import { isolated } from '../simulator/isolation.ts';
import { Machine } from '../simulator/machine.ts';
import { Random } from '../simulator/random.ts';
import { inOneSegment, loseSegment, mutate, mutateRecords, mutateShortcut } from './mutate.ts';
import { sampleLog } from './sample-log.ts';
import { SteadyDisk } from './steady-disk.ts';
import { Tally } from './tally.ts';

/** Writing a sample costs more than reading it, so this many seeds share one. */
const SEEDS_PER_SAMPLE = 50;

// ERR_CACHE_IO is in none of these: on a sound disk it could only be wrapping a stray exception.
const REFUSALS = ['ERR_CACHE_DAMAGED', 'ERR_CACHE_FORMAT'];
const REPORTS = ['ERR_CACHE_DAMAGED'];
// A record behind a checkpoint is first looked at when it is read.
const REPORTS_IF_RESEALED = [...REFUSALS, 'ERR_CACHE_VALUE', 'ERR_CACHE_POLICY'];

const tally = new Tally();

const isAmong = (codes, error) => error instanceof CacheError && codes.includes(error.code);

async function sampleNumber(number) {
  const random = new Random(~number).fork();
  const isResealed = number % 3 === 2;
  const sample = await isolated(random, assert.ifError, () => sampleLog(random, isResealed));
  return { ...sample, number, isResealed };
}

async function read(log, sample, onDamage, random, onError) {
  const machine = new Machine(new SteadyDisk([...log, ...sample.blobs]), random);
  const cache = await machine.open({ ...sample.options, onDamage }).catch((error) => {
    assert.ok(isAmong(REFUSALS, error), error);
    assert.ok(onDamage === 'throw' || error.code !== 'ERR_CACHE_DAMAGED', error);
    assert.deepEqual(machine.disk.log, log, 'A refused log was changed.');
    tally.add(`opens with ${onDamage}`, error.code);
  });
  if (cache === undefined) return;
  tally.add(`opens with ${onDamage}`, cache.recovery.damagedBytes > 0 ? 'mended' : 'opened');
  cache.on('error', onError);
  if (sample.isResealed) {
    tally.add('values read', 'resealed', [...cache.values()].length);
  } else {
    // Salvage applies every intact record, so a new deadline may meet the stale value before it.
    const essence = (entry) => String(entry).replace(onDamage === 'salvage' ? /until \w+/ : '', '');
    const everHeld = new Set(Array.from(sample.everHeld, essence));
    for (const entry of Object.entries(fingerprint(cache))) {
      // A log that is opened lazily shows its damage only when it is read.
      if (entry[1] === 'unreadable' && cache.recovery.damagedBytes === 0) continue;
      assert.ok(everHeld.has(essence(entry)), `'${onDamage}' gave a wrong value: ${entry}`);
      tally.add('values read', 'verified');
    }
  }
  if (sample.mustBeWhole) assertWhole(cache, sample);
  await machine.close(cache);
  if (!sample.mustBeWhole) return;
  // Whatever mending was done has cost nothing either.
  const reopened = await machine.open({ ...sample.options, onDamage: 'drop' });
  reopened.on('error', onError);
  assertWhole(reopened, sample);
  await machine.close(reopened);
}

function assertWhole(cache, { state }) {
  assert.deepEqual(Object.entries(fingerprint(cache)), Object.entries(state));
}

async function readInAllModes(log, sample, random) {
  const codes = sample.isResealed ? REPORTS_IF_RESEALED : REPORTS;
  // An error's stack holds on to the cache that raised it, so only a failing one is kept.
  let undocumented;
  const onError = (error) => isAmong(codes, error) || (undocumented ??= error);
  for (const onDamage of ['drop', 'salvage', 'throw']) {
    await isolated(random, onError, () => read(log, sample, onDamage, random, onError));
  }
  assert.ifError(undocumented);
}

const [first, count] = process.argv.slice(2).map(Number);
let sample;
for (let seed = first; seed < first + count; seed++) {
  writeSync(1, `${seed}\n`);
  const number = Math.floor(seed / SEEDS_PER_SAMPLE);
  if (sample?.number !== number) sample = await sampleNumber(number);
  const random = new Random(seed).fork();
  const aimed =
    sample.state && random.chance(0.5)
      ? inOneSegment(mutateShortcut, sample.log, random)
      : undefined;
  if (aimed) tally.add('damage that cost no entry', aimed.target);
  const losesSegment = sample.log.size > 1 && random.chance(0.1);
  const { log, kinds } =
    aimed ??
    (losesSegment
      ? undefined
      : inOneSegment(sample.isResealed ? mutateRecords : mutate, sample.log, random)) ??
    loseSegment(sample.log, random);
  tally.add('logs by first mutation', kinds[0]);
  await readInAllModes(log, { ...sample, mustBeWhole: aimed !== undefined }, random);
}
writeSync(1, `${JSON.stringify(tally.groups)}\n`);
