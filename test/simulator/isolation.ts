import crypto from 'node:crypto';
import zlib from 'node:zlib';
import { syncBuiltinESMExports } from 'node:module';
import { ownWarnings } from '../support/warnings.ts';

/**
 * Runs `simulate` with the three things replaced that a log uses outside its `System`. Salts come
 * from `random`, since a torn frame is whole by chance if the bytes it lost were zeros. Process
 * warnings go to `onWarning`, and zlib does without the real thread pool.
 */
export async function isolated(random, onWarning, simulate) {
  const { randomInt } = crypto;
  const { emitWarning } = process;
  const { deflateRaw } = zlib;
  zlib.deflateRaw = (bytes, options, done) => done(null, zlib.deflateRawSync(bytes, options));
  crypto.randomInt = (bound) => random.below(bound);
  process.emitWarning = ownWarnings(onWarning);
  syncBuiltinESMExports();
  try {
    return await simulate();
  } finally {
    crypto.randomInt = randomInt;
    zlib.deflateRaw = deflateRaw;
    process.emitWarning = emitWarning;
    syncBuiltinESMExports();
  }
}
