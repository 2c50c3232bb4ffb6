// Work that is written once, and can be run either blocking or beside the event loop.

/** Something that takes time, in both of its forms. */
export interface Wait<T> {
  now(): T;
  later(): Promise<T>;
}

/** Work that yields whatever it has to wait for. */
export type Task<T = void> = Generator<Wait<unknown>, T, unknown>;

/** The result of `wait`, in whichever form suits the task's runner. */
export function* waitFor<T>(wait: Wait<T>): Task<T> {
  return (yield wait) as T;
}

/** Runs `task` to its end, blocking. */
export function runNow<T>(task: Task<T>): T {
  for (let step = task.next(); ;) {
    if (step.done) return step.value;
    let result: unknown;
    try {
      result = step.value.now();
    } catch (error) {
      step = task.throw(error);
      continue;
    }
    step = task.next(result);
  }
}

/** Runs `task`, and lets the event loop turn whenever it waits. */
export async function runLater<T>(task: Task<T>): Promise<T> {
  for (let step = task.next(); ;) {
    if (step.done) return step.value;
    const wait = step.value;
    step = await (async () => wait.later())().then(
      (result) => task.next(result),
      (error: unknown) => task.throw(error),
    );
  }
}
