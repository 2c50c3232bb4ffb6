import { onTestFinished } from 'vitest';
import { Cache } from '../../src/index.ts';
import { temporaryDirectory } from './directory.ts';
import { startOpener } from './opener.ts';

/** Opens a shared cache that is closed when the test ends. */
export function share(directory, options = {}) {
  const cache = Cache.openSync(directory, { shared: true, ...options });
  onTestFinished(() => cache.close().catch(() => {}));
  return cache;
}

/** A new directory, and one opener of it for each of `options`. */
export function openers(...options) {
  const directory = temporaryDirectory();
  return [...options.map((each) => share(directory, each)), directory];
}

/** Like `startOpener`, once the other process has the directory open as `cache`. */
export async function startSharer(directory, options = {}, how = {}) {
  const opener = startOpener(directory, how);
  await opener.run(
    `cache = Cache.openSync(directory, { shared: true, ...${JSON.stringify(options)} })`,
  );
  return opener;
}

/**
 * Has `opener` stay in the middle of a write, which adds 1 to 'n', until a file appears whose name
 * is that of the directory and ".go". Resolves once it is in that write.
 */
export async function holdWriteLock(opener) {
  const script = `cache.update('n', (n = 0) => {
    fs.writeSync(1, '{}\\n');
    while (!fs.existsSync(directory + '.go')) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 5);
    fs.unlinkSync(directory + '.go');
    return n + 1;
  })`;
  await opener.run(script);
}
