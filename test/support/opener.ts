// A cache in another process, which does as a test tells it.

import { spawnSync } from 'node:child_process';
import { startScript } from './process.ts';

export const isRoot = process.geteuid?.() === 0;

/** Options that start a process in a network namespace of its own, as a container does. */
export const CONTAINER = { node: ['unshare', '--map-root-user', '--net', process.execPath] };

/** Whether this system lets `CONTAINER` be used. */
export const hasContainers = spawnSync('unshare', ['-r', '-n', 'true']).status === 0;

/** Source that makes `listen` fail as it does on a file system without sockets. */
export const WITHOUT_SOCKETS = `
  const { listen } = net.Server.prototype;
  net.Server.prototype.listen = function (options) {
    const path = options.path.startsWith('\\0') ? options.path : '/dev/null/socket';
    return listen.call(this, { ...options, path });
  };`;

const sourceAfter = (before) => `
  import fs from 'node:fs';
  import net from 'node:net';
  import { createInterface } from 'node:readline';
  const directory = process.argv[1];
  ${before};
  const { Cache } = await import('aof-cache');
  let cache;
  const open = async (options) => void (cache = (await Cache.open(directory, options)).on('error', () => {}));
  for await (const line of createInterface({ input: process.stdin })) {
    const answer = await eval('(async () => {' + JSON.parse(line) + '})()').then(
      (value) => ({ value }),
      ({ code, message }) => ({ error: { code, message } }),
    );
    console.log(JSON.stringify(answer));
  }`;

/**
 * Starts a process that has run `before`, ahead of its import of the package. `run(body)` has it run
 * the body of an async function, which can use `fs`, `directory`, `open(options)` and then `cache`.
 */
export function startOpener(directory, { before = '', ...options } = {}) {
  const started = startScript(sourceAfter(before), [directory], options);
  async function run(body) {
    started.child.stdin.write(`${JSON.stringify(body)}\n`);
    const { value, error } = JSON.parse(await started.nextLine());
    if (error) throw Object.assign(new Error(error.message), error);
    return value;
  }
  /** Lets it come to a normal end. */
  const end = () => (started.child.stdin.end(), started.exited);
  return { ...started, run, end };
}
