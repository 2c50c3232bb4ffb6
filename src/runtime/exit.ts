import { asError } from '../contract/errors.ts';

/** Runs as the process exits; `isLast` says that no other exit listener follows. */
export type ExitTask = (isLast: boolean) => void;

// One listener serves all logs, so that many open caches raise no MaxListenersExceededWarning.
const tasks = new Set<ExitTask>();

let exiting = false;

function runTasks(): void {
  exiting = true;
  const isLast = process.listeners('exit').at(-1) === runTasks;
  for (const task of tasks) task(isLast);
}

/** Runs `task` on a normal exit, `process.exit()` or an uncaught exception. Returns its undoing. */
export function onExit(task: ExitTask): () => void {
  if (tasks.size === 0) process.on('exit', runTasks);
  tasks.add(task);
  return () => {
    if (tasks.delete(task) && tasks.size === 0) process.off('exit', runTasks);
  };
}

/** Emits a process warning, or prints it if the tick that a warning waits for will never come. */
export function warn(thrown: unknown): void {
  const error = asError(thrown);
  if (exiting) console.error(`aof-cache: ${error.message}`);
  else process.emitWarning(error);
}
