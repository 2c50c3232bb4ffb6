// Makes one chosen step of a piece of work throw: an allocation, or a call that the test marks.

const TYPED_ARRAYS = ['Uint8Array', 'Uint16Array', 'Uint32Array', 'Int32Array', 'Float64Array'];
const BUFFER_MAKERS = ['alloc', 'allocUnsafe', 'allocUnsafeSlow', 'from'];

/** Looks at the frames themselves, since to print a stack takes a source map for each. */
function isCalledBySource() {
  const { prepareStackTrace } = Error;
  Error.prepareStackTrace = (_, frames) =>
    frames.some((frame) => frame.getFileName()?.includes('/src/'));
  try {
    return new Error().stack;
  } finally {
    Error.prepareStackTrace = prepareStackTrace;
  }
}

export class Tripwire {
  /** What was thrown, once the wire has been tripped. */
  tripped: string | undefined;

  #left = Infinity;
  #restorers = [];
  #isAlone = true;

  /** A step of the kind `name`. Throws if it is the chosen one. */
  step(name) {
    if (this.#left === Infinity || !(this.#isAlone || isCalledBySource())) return;
    if (this.#left-- !== 0) return;
    this.tripped = name;
    if (name.startsWith('disk')) throw Object.assign(new Error(`EIO: ${name}`), { code: 'EIO' });
    throw new RangeError(`tripped at ${name}`);
  }

  /** `callback`, as a step. */
  around = (name, callback) => {
    const step = () => this.step(name);
    return function (...args) {
      step();
      return callback.apply(this, args);
    };
  };

  /** Lets `passes` steps pass. Unless the work `isAlone`, the test runner's own steps come in between. */
  arm(passes, { isAlone }) {
    for (const name of BUFFER_MAKERS)
      this.#replace(Buffer, name, this.around('buffer', Buffer[name]));
    for (const name of TYPED_ARRAYS) {
      const real = globalThis[name];
      const construct = (_, args) => (this.step('typed array'), new real(...args));
      const counted = new Proxy(real, { construct });
      this.#replace(globalThis, name, counted);
      this.#replace(real.prototype, 'constructor', counted);
    }
    this.#isAlone = isAlone;
    if (isAlone) {
      this.#replace(Map.prototype, 'set', this.around('map', Map.prototype.set));
      this.#replace(Set.prototype, 'add', this.around('set', Set.prototype.add));
    }
    this.#left = passes;
  }

  disarm() {
    this.#left = Infinity;
    while (this.#restorers.length > 0) this.#restorers.pop()();
  }

  #replace(owner, name, value) {
    const real = owner[name];
    this.#restorers.push(() => (owner[name] = real));
    owner[name] = value;
  }
}

/** Calls `work` with only about `frames` small frames left on the stack. */
export function nearStackEnd(frames, work) {
  let outcome;
  function dive() {
    try {
      dive();
    } catch (overflow) {
      if (frames-- > 0) throw overflow;
      try {
        outcome = { result: work() };
      } catch (error) {
        outcome = { error };
      }
    }
  }
  dive();
  return outcome;
}
