import crypto from 'node:crypto';
import { syncBuiltinESMExports } from 'node:module';
import { ownWarnings } from '../support/warnings.ts';

/**
 * Runs `simulate` with the two things replaced that a log uses outside its `System`. Salts come
 * from `random`, since a torn frame is whole by chance if the bytes it lost were zeros. Process
 * warnings go to `onWarning`.
 */
export async function isolated(random, onWarning, simulate) {
  const { randomInt } = crypto;
  const { emitWarning } = process;
  crypto.randomInt = (bound) => random.below(bound);
  process.emitWarning = ownWarnings(onWarning);
  syncBuiltinESMExports();
  try {
    return await simulate();
  } finally {
    crypto.randomInt = randomInt;
    process.emitWarning = emitWarning;
    syncBuiltinESMExports();
  }
}
