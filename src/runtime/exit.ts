// One listener serves all logs, of all copies of the library, so that neither many open caches nor
// many hot reloads raise a MaxListenersExceededWarning.

interface Exit {
  readonly tasks: Set<() => void>;
  readonly listener: () => void;
  hasBegun: boolean;
}

const EXIT = Symbol.for('aof-cache.exit');

const exit: Exit = ((globalThis as { [EXIT]?: Exit })[EXIT] ??= {
  tasks: new Set(),
  hasBegun: false,
  listener() {
    exit.hasBegun = true;
    for (const task of exit.tasks) task();
  },
});

/**
 * Runs `task` on a normal exit, `process.exit()` or an uncaught exception. Returns a function that
 * cancels this.
 */
export function onExit(task: () => void): () => void {
  const { tasks, listener } = exit;
  if (tasks.size === 0) process.on('exit', listener);
  tasks.add(task);
  return () => {
    if (tasks.delete(task) && tasks.size === 0) process.off('exit', listener);
  };
}

/** Runs the exit tasks before `signal` ends the process, unless the program handles that signal itself. */
export function exitOnSignal(signal: 'SIGINT' | 'SIGTERM'): void {
  if (process.listenerCount(signal) > 0) return;
  process.once(signal, () => {
    if (process.listenerCount(signal) > 0) return;
    exit.listener();
    process.kill(process.pid, signal);
  });
}

/** Whether the exit tasks have begun, so that no turn of the event loop will follow. */
export function isExiting(): boolean {
  return exit.hasBegun;
}

/**
 * For tasks that are added during the exit: Node calls no listener that is added while it emits
 * 'exit'.
 */
export function hasExitBegun(): boolean {
  return (exit.hasBegun ||= (process as { _exiting?: boolean })._exiting === true);
}
