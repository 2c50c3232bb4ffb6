import { inspect, isNativeError } from '../runtime/built-ins.ts';

/** The stable codes that a {@link CacheError} carries. */
export type CacheErrorCode =
  | 'ERR_CACHE_OPTION'
  | 'ERR_CACHE_KEY'
  | 'ERR_CACHE_VALUE'
  | 'ERR_CACHE_TOO_LARGE'
  | 'ERR_CACHE_FULL'
  | 'ERR_CACHE_POLICY'
  | 'ERR_CACHE_CLOSED'
  | 'ERR_CACHE_READ_ONLY'
  | 'ERR_CACHE_LOCKED'
  | 'ERR_CACHE_FORMAT'
  | 'ERR_CACHE_DAMAGED'
  | 'ERR_CACHE_IO'
  | 'ERR_CACHE_TIMEOUT'
  | 'ERR_CACHE_UNAVAILABLE'
  | 'ERR_CACHE_OUTCOME_UNKNOWN';

const CHECK_ACCESS =
  'Check who owns the directory and its files, or pass readOnly: true to only read.';
const FREE_SPACE =
  'Free some space, or delete entries or clear the cache; writes resume by themselves. To evict instead, set maxDiskBytes to what the volume can spare.';
const RAISE_FILE_LIMIT = 'Close some files, or raise the limit with ulimit -n.';

/** What can be done about an error of the system, by its code. */
const REMEDIES = new Map<unknown, string>([
  ['EROFS', 'Choose a writable directory, or pass readOnly: true to read a cache that is there.'],
  ['EACCES', CHECK_ACCESS],
  ['EPERM', CHECK_ACCESS],
  ['ENOSPC', FREE_SPACE],
  ['EDQUOT', FREE_SPACE],
  [
    'EFBIG',
    'Raise the limit on the size of a file, or set maxDiskBytes to at most four times that.',
  ],
  ['EMFILE', RAISE_FILE_LIMIT],
  ['ENFILE', RAISE_FILE_LIMIT],
  ['EBUSY', 'Another program holds the file, or it is a mount point: mount its directory instead.'],
]);

const PERMISSION_FLAGS = new Map<unknown, string>([
  ['FileSystemRead', '--allow-fs-read'],
  ['FileSystemWrite', '--allow-fs-write'],
  ['FileSystem', '--allow-fs-read and --allow-fs-write'],
  ['WorkerThreads', '--allow-worker'],
  ['Net', '--allow-net'],
]);

/** Every error that this library raises. Match on `code`; messages may change. */
export class CacheError extends Error {
  override readonly name: string = 'CacheError';
  /** What kind of failure this is. */
  readonly code: CacheErrorCode;

  constructor(code: CacheErrorCode, message: string, options?: { cause?: unknown }) {
    super(message, options);
    this.code = code;
  }
}

/** Shows a user's value in a message: short, on one line, with control characters escaped. */
export function show(value: unknown): string {
  return inspect(value, {
    depth: 0,
    maxStringLength: 80,
    maxArrayLength: 8,
    breakLength: Infinity,
    compact: true,
  });
}

/** The message of whatever was thrown. */
export function messageOf(thrown: unknown): string {
  const message = (thrown as { message?: unknown } | null | undefined)?.message;
  return typeof message === 'string' ? message : show(thrown);
}

/** The `code` of whatever was thrown, such as `'ENOENT'`. */
export function codeOf(thrown: unknown): string | undefined {
  const code = (thrown as { code?: unknown } | null | undefined)?.code;
  return typeof code === 'string' ? code : undefined;
}

/** Wraps a failure of the system as "Could not `action`". A `CacheError` passes through. */
export function ioError(action: string, cause: unknown): CacheError {
  if (cause instanceof CacheError) return cause;
  const failure = `Could not ${action}: ${messageOf(cause)}`;
  const remedy = remedyFor(cause);
  const message = remedy === undefined ? failure : `${failure.replace(/\.$/, '')}. ${remedy}`;
  return new CacheError('ERR_CACHE_IO', message, { cause });
}

/** Whether `error`, or its cause, is the end of the stack or of memory. */
export function isExhaustion(error: unknown): boolean {
  return (
    error instanceof RangeError ||
    (error instanceof CacheError && error.cause instanceof RangeError)
  );
}

/** Whether `error`, or what caused it, says that a volume or a quota is full. */
export function isLackOfSpace(error: unknown): boolean {
  const cause = (error as { cause?: unknown } | null | undefined)?.cause;
  return (
    REMEDIES.get(codeOf(error)) === FREE_SPACE || (cause !== undefined && isLackOfSpace(cause))
  );
}

function remedyFor(cause: unknown): string | undefined {
  const { permission, resource } = Object(cause) as { permission?: unknown; resource?: unknown };
  if (codeOf(cause) !== 'ERR_ACCESS_DENIED') return REMEDIES.get(codeOf(cause));
  const flag = PERMISSION_FLAGS.get(permission);
  // The resource of a socket is no path that a flag could name.
  const isPath = typeof resource === 'string' && resource !== '' && permission !== 'Net';
  const subject = isPath ? ` for ${resource}` : '';
  return flag && `Run Node with ${flag}${subject}.`;
}

/** The error for `what`, which takes `bytes` where `limit` are allowed. */
export function tooLarge(what: string, bytes: number, limit: string): CacheError {
  return new CacheError('ERR_CACHE_TOO_LARGE', `${what} takes ${bytes} bytes, more than ${limit}.`);
}

/** The error for storing `undefined`. */
export function undefinedValue(key: unknown): CacheError {
  const message = `Cannot store undefined under ${show(key)}: it stands for a miss. Use null.`;
  return new CacheError('ERR_CACHE_VALUE', message);
}

/** The error for incrementing `value`. */
export function notANumber(key: unknown, value: unknown): CacheError {
  const message = `Cannot increment ${show(key)}: it holds ${show(value)}, not a number.`;
  return new CacheError('ERR_CACHE_VALUE', message);
}

/** Whatever was thrown, as an `Error`. */
export function asError(thrown: unknown): Error {
  const isError = thrown instanceof Error || isNativeError(thrown);
  return isError ? thrown : new Error(messageOf(thrown), { cause: thrown });
}

/** The error for using a cache that has been closed. */
export function closed(): CacheError {
  return new CacheError('ERR_CACHE_CLOSED', 'The cache is closed.');
}

/** The reason with which closing a cache aborts its loads. */
export function closedDuringLoad(): CacheError {
  return new CacheError('ERR_CACHE_CLOSED', 'The cache was closed during the load.');
}
