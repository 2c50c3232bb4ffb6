import { onTestFinished } from 'vitest';
import { Cache } from '../../src/index.ts';
import { openShared } from '../../src/multiprocess/index.ts';
import { temporaryDirectory } from '../support/directory.ts';

export const HOUR = 3_600_000;

/** The second of two openers. Closing it closes both. */
async function openSecond(directory, options) {
  const first = await openShared(directory, options);
  const second = await openShared(directory, options);
  return { cache: second, close: () => second.close().then(() => first.close()) };
}

async function openDurable(directory, options) {
  const cache = await Cache.open(directory, options);
  return { cache, close: () => cache.close() };
}

/** `start` opens a cache for one test; its `restart` closes the directory and opens it again. */
function tier(name, open) {
  async function start(options = {}) {
    const directory = temporaryDirectory();
    let opened = await open(directory, options);
    onTestFinished(() => opened.close());
    async function restart() {
      await opened.close();
      return (opened = await open(directory, options)).cache;
    }
    return { cache: opened.cache, restart };
  }
  return { name, start };
}

/** The kinds of cache that every adapter is tested over. */
export const TIERS = [tier('a durable cache', openDurable), tier('a shared cache', openSecond)];

/** The lifetime that `key` has left, to the nearest hour. */
export async function hoursLeft(cache, key) {
  return Math.round((await cache.remainingTtl(key)) / HOUR);
}
