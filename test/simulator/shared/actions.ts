// What an opener does when the scenario lets it run, which may be in the middle of another's call.

import { anyKey, anyStream, anyWrite, largeSet } from './writes.ts';

function operate(opener, random) {
  for (let left = random.between(1, 3); left > 0 && !opener.process.isDead; left--) {
    if (random.chance(0.35)) opener.read(anyKey(random));
    else opener.write(anyWrite(random));
  }
}

/** Enough bytes without yielding that the writer has to finish a compaction itself. */
function neverYield(opener, random) {
  for (let left = random.between(3, 8); left > 0 && !opener.process.isDead; left--) {
    opener.write(largeSet(random));
  }
}

export function turnLoop(opener) {
  opener.process.timers.turn();
}

export const ACTIONS = [
  { weight: 120, take: operate },
  { weight: 260, take: turnLoop },
  { weight: 1, take: neverYield },
  { weight: 5, take: (opener, random) => opener.stream(anyStream(random)) },
  { weight: 16, take: (opener) => opener.sync('flush') },
  { weight: 6, take: (opener) => opener.sync('compact') },
  { weight: 4, take: (opener) => opener.close() },
];
