import fs from 'node:fs';
import { join } from 'node:path';

/** Counts the `bytes` that this process writes to files. */
export function watchWrites() {
  const { writeSync } = fs;
  const writes = { bytes: 0, stop: () => (fs.writeSync = writeSync) };
  fs.writeSync = (...args) => {
    const count = writeSync(...args);
    writes.bytes += count;

    return count;
  };
  return writes;
}

/** Finds the most `bytes` that `directory` ever holds. That is just before some file shrinks or goes. */
export function watchPeak(directory) {
  const originals = {
    ftruncateSync: fs.ftruncateSync,
    renameSync: fs.renameSync,
    unlinkSync: fs.unlinkSync,
  };
  const measure = () => (peak.bytes = Math.max(peak.bytes, bytesIn(directory)));
  const peak = { bytes: 0, stop: () => (Object.assign(fs, originals), measure()) };
  for (const [name, call] of Object.entries(originals))
    fs[name] = (...args) => (measure(), call(...args));
  return peak;
}

/** The length of the files in `directory` and below. */
export function bytesIn(directory) {
  const stats = fs
    .readdirSync(directory, { recursive: true })
    .map((name) => fs.statSync(join(directory, name), { throwIfNoEntry: false }));
  return stats.reduce((sum, each) => sum + (each?.isFile() ? each.size : 0), 0);
}
