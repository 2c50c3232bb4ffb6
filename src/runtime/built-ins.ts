// Node's own modules, for the rest of the library. An `import` of one evaluates all its lazy exports,
// and so loads streams, MIME types and more, which slows every short run.
//
// Every program loads what is listed here. A module that only some need, such as `node:crypto`, is
// taken from `process.getBuiltinModule` in the file that uses it.

/** `node:events`. */
export const events = process.getBuiltinModule('node:events');

/** `node:fs`. */
export const fs = process.getBuiltinModule('node:fs');

/** `node:net`. */
export const net = process.getBuiltinModule('node:net');

/** `node:path`. */
export const path = process.getBuiltinModule('node:path');

/** `node:timers`. */
export const timers = process.getBuiltinModule('node:timers');

/** `node:util`. */
export const util = process.getBuiltinModule('node:util');

/** Parts of `node:path` by name, since many functions have a variable called `path`. */
// eslint-disable-next-line @typescript-eslint/unbound-method -- they do not use `this`
export const { basename, dirname, isAbsolute, join, resolve, sep } = path;

/** Parts of `node:util`. */
export const { inspect, types } = util;

/** Type checks that also recognise values from another realm. */
export const { isDate, isNativeError, isRegExp, isUint8Array } = types;

/** The CRC-32 of `node:zlib`. */
export const { crc32 } = process.getBuiltinModule('node:zlib');

/** Parts of `node:buffer`. The global `Buffer` is a getter, which V8 has to call at each use. */
export const { Buffer, isUtf8 } = process.getBuiltinModule('node:buffer');

/** The type of a `Buffer`, so that one import gives both the value and the type. */
export type Buffer<Memory extends ArrayBufferLike = ArrayBufferLike> = globalThis.Buffer<Memory>;
