import { onTestFinished } from 'vitest';
import { openShared } from '../../src/multiprocess/index.ts';
import { startScript } from '../support/process.ts';

/** No call times out because the machine is busy. */
const PATIENT = { timeout: '1h' };

/** Opens a shared cache that is closed when the test ends. */
export async function open(directory, options = {}) {
  const cache = await openShared(directory, { ...PATIENT, ...options });
  onTestFinished(() => cache.close());
  return cache;
}

/** Runs `body` in another process, with a shared `cache` open. It lives until it is killed. */
export async function startOpener(directory, body = '', options = {}) {
  const source = `
    import { openShared } from 'aof-cache/multiprocess';
    const cache = await openShared(process.argv[1], ${JSON.stringify({ ...PATIENT, ...options })});
    process.stdin.resume();
    console.log('open');
    ${body}`;
  const opener = startScript(source, [directory]);
  await opener.nextLine();
  return opener;
}
