// Keeps exchange rates loaded in the background, through an outage and a restart.

import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Cache } from 'aof-cache';

let isDown = false;
async function loadRates({ previous = { cents: 107 }, signal }) {
  await sleep(10, undefined, { signal });
  if (isDown) throw new Error('The bank is not answering.');
  return { cents: previous.cents + 1 };
}

function show(moment, poll) {
  const { state, value = '' } = poll.read();
  console.log(`${moment}: ${state}`, value);
}

const directory = await mkdtemp(join(tmpdir(), 'aof-cache-'));
const options = { every: '50ms', jitter: '10ms', onFailure: '10m' };
let cache = await Cache.open(directory);

try {
  let rates = cache.poll('EUR/USD', loadRates, options);
  show('At first', rates);
  await rates.refresh();
  show('Once loaded', rates);
  await sleep(200);
  show('A few polls later', rates);

  isDown = true;
  cache.on('error', (error) => console.log(`  A poll failed: ${error.message}`));
  await sleep(100);
  show('During an outage', rates);

  await cache.close();
  cache = await Cache.open(directory);
  rates = cache.poll('EUR/USD', loadRates, options);
  show('Straight after a restart', rates);
  rates.stop();
  show('In the end', rates);
} finally {
  await cache.close();
  await rm(directory, { recursive: true });
}
