// One listener serves all logs, so that many open caches raise no MaxListenersExceededWarning.
const tasks = new Set<() => void>();

let exiting = false;

function runTasks(): void {
  exiting = true;
  for (const task of tasks) task();
}

/** Runs `task` on a normal exit, `process.exit()` or an uncaught exception. Returns its undoing. */
export function onExit(task: () => void): () => void {
  if (tasks.size === 0) process.on('exit', runTasks);
  tasks.add(task);
  return () => {
    if (tasks.delete(task) && tasks.size === 0) process.off('exit', runTasks);
  };
}

/** Whether the exit tasks have begun, so that no turn of the event loop will follow. */
export function isExiting(): boolean {
  return exiting;
}
