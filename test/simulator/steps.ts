// What a scenario does next: calls to the cache, waits, restarts, and trouble with the disk.

import { anyStream, LARGE_SET, OPERATIONS, SMALL_SET } from './operations.ts';

/** Longer than the longest pause between two attempts of a log to heal. */
const HEALING_MS = 5000;

function operate({ program, random }) {
  for (let left = random.between(1, 4); left > 0; left--) {
    program.perform(random.weighted(OPERATIONS), random);
  }
}

/** Enough bytes without yielding that the writer has to finish a compaction itself. */
function neverYield({ program, random }) {
  for (let left = random.between(6, 16); left > 0; left--) {
    program.perform(LARGE_SET, random);
    if (random.chance(0.3)) program.perform(random.weighted(OPERATIONS), random);
  }
}

/** Enough small syncs in a row that the log is padded in advance. */
function syncOften({ program, random }) {
  if (!program.syncsEachWrite) return;
  for (let left = 70; left > 0; left--) program.perform(SMALL_SET, random);
}

async function yieldBriefly({ program, machine, random }) {
  await program.endTurn();
  for (let left = random.below(5); left > 0; left--) {
    await machine.timers.turn(random.pick([0, 1, 1, 30, 400]));
  }
}

/** The next operations may run among the promise jobs of the sync, as they do after an `await`. */
const awaiting = (method) => (scenario) => {
  const { program, machine, random } = scenario;
  const goOn = () => random.chance(0.5) && operate(scenario);
  return machine.timers.until(program.sync(method).then(goOn));
};

function stream(scenario) {
  const { program, machine, random } = scenario;
  return machine.timers.until(
    program.stream(anyStream(random), () => random.chance(0.5) && operate(scenario)),
  );
}

async function heal({ program, machine, random }) {
  machine.faults.end();
  machine.disk.capacity = Infinity;
  await machine.timers.idle(HEALING_MS);
  const error = program.perform(SMALL_SET, random);
  if (error?.code === 'ERR_CACHE_IO') throw new Error('The log did not heal.', { cause: error });
}

export const STEPS = [
  { weight: 80, take: operate },
  { weight: 2, take: neverYield },
  { weight: 1, take: syncOften },
  { weight: 8, take: stream },
  { weight: 60, take: yieldBriefly },
  { weight: 6, take: awaiting('flush') },
  { weight: 14, take: ({ program }) => void program.sync('flush') },
  { weight: 2, take: awaiting('compact') },
  { weight: 6, take: ({ program }) => void program.sync('compact') },
  { weight: 3, take: (scenario) => scenario.reopen() },
  { weight: 2, take: (scenario) => scenario.migrate() },
  { weight: 5, take: (scenario) => scenario.crash('cut') },
  { weight: 3, take: (scenario) => scenario.crash('kill') },
];

export const STEPS_WITH_FAULTS = [
  ...STEPS,
  { weight: 30, take: ({ machine }) => machine.faults.begin() },
  { weight: 4, take: ({ machine }) => machine.faults.end() },
  { weight: 4, take: heal },
  { weight: 6, take: ({ machine, random }) => machine.fillDisk(random) },
];
