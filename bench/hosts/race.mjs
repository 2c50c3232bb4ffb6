import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { inScratchDirectory } from '../scratch.mjs';
import { runRounds } from '../shared/race.mjs';
import { formatRace } from '../shared/report.mjs';

/**
 * Opens each of `stores` in a directory of its own, and prints the times of each of `jobs`. A job
 * is given the host and the number of entries, checks its own results, and returns its calls.
 */
export function race(stores, jobs, { entries, rounds }) {
  return inScratchDirectory(async (scratch) => {
    const contenders = [];
    try {
      for (const [name, open] of Object.entries(stores)) {
        const directory = join(scratch, String(contenders.length));
        mkdirSync(directory);
        contenders.push({ name, openers: await open(directory) });
      }
      for (const [title, job] of Object.entries(jobs)) {
        const rows = await runRounds(contenders, rounds, async (host) => {
          const start = performance.now();
          const calls = await job(host, entries);
          return ((performance.now() - start) * 1e6) / calls;
        });
        console.log(`${formatRace(title, rows)}\n`);
      }
    } finally {
      for (const { openers: host } of contenders) await host.close();
    }
  });
}

/** Makes `count` calls, `width` at a time, each batch in a turn of its own as requests would come. */
export async function inTurns(count, width, call) {
  for (let start = 0; start < count; start += width) {
    const length = Math.min(width, count - start);
    if (length === 1) await call(start);
    else await Promise.all(Array.from({ length }, (_, offset) => call(start + offset)));
    await new Promise(setImmediate);
  }
  return count;
}
