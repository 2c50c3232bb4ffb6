import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { temporaryDirectory } from './directory.ts';

/** A new directory whose log is `bytes`. */
export function directoryWith(bytes) {
  const directory = temporaryDirectory();
  writeFileSync(join(directory, 'cache.aof'), bytes);
  return directory;
}

/** Flips a bit, in place, at `place`: an offset, or the first occurrence of a text. */
export function flipBit(logPath, place) {
  const bytes = readFileSync(logPath);
  const offset = typeof place === 'string' ? bytes.indexOf(place) : place;
  if (offset < 0) throw new Error(`${place} is not in the log`);
  bytes[offset] ^= 1;
  writeFileSync(logPath, bytes, { flag: 'r+' });
}
