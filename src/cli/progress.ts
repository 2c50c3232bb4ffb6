import { formatCount } from './figures.ts';

/** Work that ends sooner than this is over before a message could be read. */
const QUIET_MS = 300;
const REDRAW_MS = 100;
const ERASE_LINE = '\r\x1b[K';

/** A line on the terminal that shows how far some work has come. */
export interface Progress {
  /** Shows a percentage of `total`, or without one a count. */
  update(done: number, total?: number): void;
  /** Erases the line. */
  end(): void;
}

/** Shows `label` on standard error until `end`, if that is a terminal and the work takes long. */
function startProgress(label: string): Progress {
  const { stderr } = process;
  if (!canRedraw()) return { update() {}, end() {} };

  let dueAt = performance.now() + QUIET_MS;
  let isShown = false;
  const draw = (amount: string): void => {
    stderr.write(`${ERASE_LINE}${label}... ${amount}`);
    isShown = true;
    dueAt = performance.now() + REDRAW_MS;
  };
  // The timer is for work that never calls `update`, which in turn serves work that never yields.
  const timer = setTimeout(() => isShown || draw(''), QUIET_MS).unref();
  return {
    update(done, total) {
      if (performance.now() < dueAt) return;
      draw(total ? `${Math.floor((100 * done) / total)}%` : formatCount(done));
    },
    end() {
      clearTimeout(timer);
      if (isShown) stderr.write(ERASE_LINE);
      isShown = false;
      dueAt = Infinity;
    },
  };
}

/** Runs `work` under a progress line, which is erased however it ends. */
export async function withProgress<T>(
  label: string,
  work: (progress: Progress) => Promise<T>,
): Promise<T> {
  const progress = startProgress(label);
  try {
    return await work(progress);
  } finally {
    progress.end();
  }
}

/** `chunks`, with `progress` told how many of `total` bytes have passed. */
export async function* metered(
  chunks: AsyncIterable<Uint8Array>,
  progress: Progress,
  total?: number,
): AsyncIterable<Uint8Array> {
  let done = 0;
  for await (const chunk of chunks) {
    yield chunk;
    progress.update((done += chunk.length), total);
  }
}

/** Erases the progress line, so that a message can be written to standard error. */
export function eraseProgress(): void {
  if (canRedraw()) process.stderr.write(ERASE_LINE);
}

function canRedraw(): boolean {
  return process.stderr.isTTY && process.env.TERM !== 'dumb';
}
