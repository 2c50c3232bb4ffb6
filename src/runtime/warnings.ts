// Process warnings, for failures that have no caller and no listener to receive them.

import { asError, codeOf, messageOf } from '../contract/errors.ts';
import { isExiting, onExit } from './exit.ts';
import { realClearTimeout, realSetTimeout } from './real-time.ts';

/** Repeats are counted for this long, and the time doubles for as long as they go on. */
const QUIET_MS = { first: 60_000, most: 3_600_000 };

/** Beyond this many kinds of failure at once, a further one is counted under its code alone. */
const MAX_KINDS = 32;

/** What differs between repeats of one failure: quoted keys and values, bytes, ids and numbers. */
const PARTICULARS =
  /'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|<[^<>]*>|\[[^[\]]*\]|\b[\da-f]{2,}\b|\d+/gi;

const kindsBySource = new WeakMap<object, Map<string, Repeats>>();

/**
 * Emits a process warning. If `source` goes on failing in the same way, the repeats are only
 * counted, and one more warning gives the count later or at exit.
 */
export function warn(thrown: unknown, source: object = kindsBySource): void {
  const error = asError(thrown);
  const kinds = kindsBySource.get(source) ?? new Map<string, Repeats>();
  kindsBySource.set(source, kinds);
  const code = codeOf(error) ?? error.name;
  const exact = `${code} ${messageOf(error).slice(0, 1000).replace(PARTICULARS, '')}`;
  const kind = kinds.has(exact) || kinds.size < MAX_KINDS ? exact : code;
  const repeats = kinds.get(kind);
  if (repeats !== undefined) return repeats.add(error);
  kinds.set(kind, new Repeats(() => kinds.delete(kind)));
  emit(error);
}

/** The repeats of one kind of failure since its last warning. */
class Repeats {
  readonly #onQuiet: () => void;
  #count = 0;
  #last: Error | undefined;
  #timer: NodeJS.Timeout;
  #forgetExit: (() => void) | undefined;

  constructor(onQuiet: () => void) {
    this.#onQuiet = onQuiet;
    this.#timer = this.#wait(QUIET_MS.first);
  }

  add(error: Error): void {
    this.#count++;
    this.#last = error;
    this.#forgetExit ??= onExit(() => {
      realClearTimeout(this.#timer);
      this.#tell();
    });
  }

  #wait(ms: number): NodeJS.Timeout {
    return realSetTimeout(() => {
      if (this.#count === 0) return this.#onQuiet();
      this.#tell();
      this.#timer = this.#wait(Math.min(2 * ms, QUIET_MS.most));
    }, ms).unref();
  }

  #tell(): void {
    const last = asError(this.#last);
    const times = this.#count === 1 ? 'once more' : `${this.#count} more times`;
    const summary = new Error(`This failure came ${times}: ${last.message}`, { cause: last });
    Object.assign(summary, { name: last.name, code: codeOf(last) });
    // The count goes the way that the first warning went, and so heeds --no-warnings.
    if (isExiting()) process.emit('warning', summary);
    else emit(summary);
    this.#count = 0;
    this.#forgetExit?.();
    this.#forgetExit = undefined;
  }
}

/** A warning waits for a tick, which never comes once the process is exiting. */
function emit(error: Error): void {
  if (isExiting()) return console.error(`aof-cache: ${messageOf(error)}`);
  try {
    process.emitWarning(error);
  } catch {
    // Node refuses an error of another realm, and under Jest every error of ours is one.
    process.emitWarning(messageOf(error), { type: error.name, code: codeOf(error) });
  }
}
