import { nodeSystem } from '../../src/aof/platform/node-system.ts';
import { SYSTEM } from '../../src/cache/options/settings.ts';
import { bytesIn } from './log-bytes.ts';

/** An error as Node's `fs` would throw it. */
export const systemError = (code) => Object.assign(new Error(`${code}: injected`), { code });

/**
 * The real disk, with faults. Setting `faults.write = (proceed, ...args) => ...` intercepts that
 * method of every file, or of the file system. Spread `options` into those of `Cache.open`.
 */
export function faultyDisk() {
  const faults = {};
  const intercept = (target, wrapResult = (_name, result) => result) =>
    new Proxy(target, {
      get:
        (_, name) =>
        (...args) => {
          const proceed = (...changed) => target[name](...(changed.length > 0 ? changed : args));
          return wrapResult(
            name,
            faults[name] ? faults[name].call(target, proceed, ...args) : proceed(),
          );
        },
    });
  const files = intercept(nodeSystem.files, (name, file) =>
    name === 'open' ? intercept(file) : file,
  );

  /** Makes the next `times` calls of `method` fail with `code`. */
  function fail(method, code, times = Infinity) {
    faults[method] = (proceed) => {
      if (times-- <= 0) return proceed();
      if (method.endsWith('Async')) return Promise.reject(systemError(code));
      throw systemError(code);
    };
  }

  /** Lets `bytes` more be written, as a disk does that is about to fill. */
  function fillAfter(bytes) {
    faults.write = (proceed, from, offset, length, position) => {
      if (bytes === 0) throw systemError('ENOSPC');
      const written = proceed(from, offset, Math.min(length, bytes), position);
      bytes -= written;
      return written;
    };
  }

  /** Makes `directory` a volume of `bytes`. With `isQuota`, only a write finds that out. */
  function limit(directory, bytes, isQuota = false) {
    const free = () => Math.max(0, bytes - bytesIn(directory));
    faults.freeBytes = (proceed) => (isQuota ? proceed() : free());
    faults.write = function (proceed, from, offset, length, position, isEnd) {
      const room = this.size() - position + free();
      if (room <= 0) throw systemError(isQuota ? 'EDQUOT' : 'ENOSPC');
      return proceed(from, offset, Math.min(length, room), position, isEnd);
    };
  }

  const repair = () => Object.keys(faults).forEach((name) => delete faults[name]);
  return {
    faults,
    fail,
    fillAfter,
    limit,
    repair,
    options: { [SYSTEM]: { ...nodeSystem, files } },
  };
}
