// Everything that goes to standard error, and the exit status that goes with it.

import { CacheError, type CacheErrorCode, codeOf, ioError, messageOf } from '../contract/errors.ts';
import { printable } from './printable.ts';
import { eraseProgress } from './progress.ts';

/** The exit statuses other than success. */
export const Exit = { miss: 1, damage: 1, error: 2 } as const;

const mutedCodes = new Set<string | undefined>();
let lastFinding: string | undefined;

/** Writes one line to standard error. */
export function tell(message: string): void {
  eraseProgress();
  process.stderr.write(`aof-cache: ${printable(message)}\n`);
}

/** Reports a problem that is less than an error. A worse exit status stays. */
export function reportFinding(status: number, message?: string): void {
  if (message !== undefined) tell((lastFinding = message));
  process.exitCode ??= status;
}

/** Reports a failure, without a stack trace. */
export function reportError(error: unknown): void {
  // A stream that meets damage also ends with it.
  if (messageOf(error) === lastFinding) return;
  tell(messageOf(error) + (error instanceof CacheError ? ` (${error.code})` : ''));
  process.exitCode = Exit.error;
}

/** An error like `cause`, with `context` before its message. */
export function inContext(context: string, cause: unknown): Error {
  const message = `${context} ${messageOf(cause)}`;
  if (cause instanceof CacheError) return new CacheError(cause.code, message, { cause });
  return new Error(message, { cause });
}

/** For a command that reports failures of this kind in its own words. */
export function muteWarnings(code: CacheErrorCode): void {
  mutedCodes.add(code);
}

/** Replaces Node's way of printing warnings, crashes and failures of the standard streams. */
export function watchProcess(): void {
  process.removeAllListeners('warning').on('warning', (warning) => {
    if (!mutedCodes.has(codeOf(warning))) tell(`warning: ${warning.message}`);
  });
  process.on('uncaughtException', (error) => {
    reportError(error);
    process.exit();
  });
  process.stdout.on('error', (error) => {
    // A reader such as `head` has simply seen enough.
    if (codeOf(error) !== 'EPIPE') reportError(ioError('write the output', error));
  });
  process.stderr.on('error', () => undefined);
}
