// Other processes for a scenario.

import { fork } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';

const self = fileURLToPath(import.meta.url);

/**
 * Starts a process. `run(task, ...args)` has it call `task(state, ...args)`, where `state` starts as
 * the package's exports and lasts. The task is sent as text, so it can use nothing around it.
 */
export function startPeer() {
  const child = fork(self, { stdio: ['ignore', 'inherit', 'inherit', 'ipc'] });
  const exited = once(child, 'exit');
  const died = async () => [{ error: { message: `The peer ended with ${await exited}.` } }];
  return {
    async run(task, ...args) {
      child.send({ task: String(task), args });
      const [{ value, error }] = await Promise.race([once(child, 'message'), died()]);
      if (error) throw Object.assign(new Error(error.message), error);
      return value;
    },
    kill: () => (child.kill('SIGKILL'), exited),
    /** Lets it come to a normal end. */
    end: () => (child.disconnect(), exited),
  };
}

if (process.argv[1] === self) {
  const state = import('aof-cache').then((exports) => ({ ...exports }));
  process.on('message', async ({ task, args }) => {
    try {
      process.send({ value: await eval(`(${task})`)(await state, ...args) });
    } catch ({ code, message }) {
      process.send({ error: { code, message } });
    }
  });
}
