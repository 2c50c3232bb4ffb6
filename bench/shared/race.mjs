import { fork } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { inScratchDirectory } from '../scratch.mjs';
import { withChild } from './child.mjs';
import { STORES } from './stores.mjs';

/** Calls `work` with `count` processes that have the store open. Each is a function that runs a job. */
function withOpeners(args, count, work, openers = []) {
  if (openers.length === count) return work(openers);
  const child = fork(join(import.meta.dirname, 'opener.mjs'), [...args, openers.length + 1]);
  const died = once(child, 'exit').then(() => undefined);
  async function run(...job) {
    child.send(job);
    const answer = await Promise.race([once(child, 'message'), died]);
    if (answer === undefined) throw new Error(`${args[0]} died in ${job[0]}.`);
    return answer[0];
  }
  return withChild(child, once(child, 'message'), () =>
    withOpeners(args, count, work, [...openers, run]),
  );
}

/** Like `withOpeners`, once the first has filled the store. */
export function withFilled(args, count, work) {
  return withOpeners(args, 1, async ([first]) => {
    await first('fill');
    return withOpeners(args, count, work, [first]);
  });
}

/** Calls `work` with `{ name, openers }` for every contender. */
export function withContenders(entries, work, contenders = []) {
  const name = Object.keys(STORES)[contenders.length];
  if (name === undefined) return work(contenders);
  const next = (openers) => withContenders(entries, work, [...contenders, { name, openers }]);
  return inScratchDirectory((directory) => withFilled([name, directory, entries], 4, next));
}

/** Gives `{ name, samples }` for each contender, after a round to warm up. Each round starts with another. */
export async function runRounds(contenders, rounds, measure) {
  const rows = contenders.map(({ name }) => ({ name, samples: [] }));
  for (let round = 0; round <= rounds; round++) {
    for (let place = 0; place < contenders.length; place++) {
      const index = (round + place) % contenders.length;
      const sample = await measure(contenders[index].openers);
      if (round > 0) rows[index].samples.push(sample);
    }
  }
  return rows;
}
