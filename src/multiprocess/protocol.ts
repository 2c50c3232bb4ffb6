// What passes between a client and the owner. The owner's own calls take the same form, unencoded.

import { CacheError, codeOf, messageOf, type CacheErrorCode } from '../contract/errors.ts';

/** Raised whenever a message changes. Processes that disagree refuse each other. */
export const PROTOCOL_VERSION = 1;

/** The types of message, each with its `id` and `data`. */
export const Type = {
  /** Both ways, first of all: `{ version, codec }`. */
  Hello: 1,
  /** To the owner: a new call id, and `[command, ...arguments]`. */
  Call: 2,
  /** To the owner: the id of a `fetch` whose caller has left. */
  Cancel: 3,
  /** To a client: the call's id, and its result. */
  Reply: 4,
  /** To a client: the call's id, and an {@link ErrorInfo}. */
  Failure: 5,
  /** To a client: a new load id, and the id of the `fetch` whose loader is to run. */
  Load: 6,
  /** To a client: the id of a load that nobody wants any more. */
  Abort: 7,
  /** To the owner: the load's id, and a {@link LoadResult}. */
  Loaded: 8,
  /** To a client, last of all: no call that is still unanswered has been applied. */
  Goodbye: 9,
} as const;

/** One message. Values travel apart from the rest, because they go through the cache's codec. */
export interface Message<V> {
  readonly type: number;
  readonly id: number;
  readonly data?: unknown;
  readonly values?: readonly (V | undefined)[];
  /** Set on arrival, in place of `values`, if the codec could not decode them. */
  readonly fault?: unknown;
}

/** The part of a reply that a command supplies. */
export type Result<V> = Pick<Message<V>, 'data' | 'values'>;

/** How a loader fared. With `'declined'`, another caller's loader should have a go. */
export type LoadResult =
  | { readonly outcome: 'loaded'; readonly ttlMs: number | undefined }
  | { readonly outcome: 'failed'; readonly error: ErrorInfo }
  | { readonly outcome: 'declined' };

/** What can be told of an error to another process. */
export interface ErrorInfo {
  readonly name: string;
  readonly message: string;
  readonly code: string | undefined;
  /** Lets the process whose loader threw find the error itself again. */
  readonly token?: string | undefined;
}

const tokens = new WeakMap<object, string>();

/** Describes an error for the other side. */
export function describeError(error: unknown, token = tokens.get(error as object)): ErrorInfo {
  const name = error instanceof Error && typeof error.name === 'string' ? error.name : 'Error';
  return { name, message: messageOf(error), code: codeOf(error), token };
}

/** An error like the one that was described. */
export function reviveError({ name, message, code, token }: ErrorInfo): Error {
  const error =
    name === 'CacheError'
      ? new CacheError(code as CacheErrorCode, message)
      : Object.assign(new Error(message), { name }, code === undefined ? {} : { code });
  if (token !== undefined) tokens.set(error, token);
  return error;
}
