import {
  copyFileSync,
  cpSync,
  existsSync,
  readdirSync,
  readFileSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { basename, join } from 'node:path';
import { temporaryDirectory } from './directory.ts';

const BLOBS = 'cache.aof.blobs';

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

/** The files of the log in `directory`, oldest first. */
export function segmentsOf(directory) {
  const names = readdirSync(directory).filter((name) => /^cache\.aof(\.\d+)?$/.test(name));
  return names.sort().map((name) => join(directory, name));
}

/** The files of the large values in `directory`. */
export function blobsOf(directory) {
  const path = join(directory, BLOBS);
  return existsSync(path) ? readdirSync(path).map((name) => join(path, name)) : [];
}

/** The length of all the files in `directory` and below. */
export function bytesIn(directory) {
  const stats = readdirSync(directory, { recursive: true }).map((name) =>
    statSync(join(directory, name), { throwIfNoEntry: false }),
  );
  return stats.reduce((sum, each) => sum + (each?.isFile() ? each.size : 0), 0);
}

/** A new directory with the log of `directory` as it is now, which is what a kill would leave. */
export function copyOf(directory) {
  const copy = temporaryDirectory();
  for (const path of segmentsOf(directory)) copyFileSync(path, join(copy, basename(path)));
  if (existsSync(join(directory, BLOBS)))
    cpSync(join(directory, BLOBS), join(copy, BLOBS), { recursive: true });
  return copy;
}
