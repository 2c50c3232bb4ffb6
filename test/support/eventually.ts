import { setTimeout as sleep } from 'node:timers/promises';

/** Attempts are counted rather than timed, so a slow machine gets longer. These take 30 s or more. */
const ATTEMPTS = 3000;

/** Retries `check` until it stops throwing. */
export async function eventually(check) {
  for (let attempt = 0; ; attempt++) {
    try {
      return await check();
    } catch (error) {
      if (attempt === ATTEMPTS) throw error;
      await sleep(10);
    }
  }
}

/** Waits until `isDone()` without letting the event loop turn, and gives up as `eventually` does. */
export function blockUntil(isDone) {
  const cell = new Int32Array(new SharedArrayBuffer(4));
  for (let attempt = 0; attempt < ATTEMPTS && !isDone(); attempt++) Atomics.wait(cell, 0, 0, 10);
}
