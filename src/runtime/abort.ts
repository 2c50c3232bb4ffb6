// Adding or removing a listener searches all that a signal has, and Node warns of the eleventh. So
// however many callers share a signal, it gets one listener.

interface Watcher {
  readonly callbacks: Set<() => void>;
  readonly listener: () => void;
}

const watchers = new WeakMap<AbortSignal, Watcher>();

/** Calls back when `signal` aborts, unless the function that this returns is called first. */
export function onAbort(signal: AbortSignal, callback: () => void): () => void {
  const watcher = watchers.get(signal) ?? watch(signal);
  watcher.callbacks.add(callback);
  return () => {
    if (!watcher.callbacks.delete(callback) || watcher.callbacks.size > 0) return;
    watchers.delete(signal);
    signal.removeEventListener('abort', watcher.listener);
  };
}

/** `signal.throwIfAborted()`, which the signals of jsdom 20 and of polyfills lack. */
export function throwIfAborted(signal: AbortSignal | undefined): void {
  if (signal?.aborted) throw signal.reason;
}

function watch(signal: AbortSignal): Watcher {
  const callbacks = new Set<() => void>();
  const listener = (): void => callbacks.forEach((callback) => callback());
  const watcher = { callbacks, listener };
  watchers.set(signal, watcher);
  signal.addEventListener('abort', listener);
  return watcher;
}
