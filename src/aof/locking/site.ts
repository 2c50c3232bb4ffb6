// Where a log is locked, and what each platform provides for that.

import { CacheError } from '../../contract/errors.ts';
import { basename, crc32, dirname, join } from '../../runtime/built-ins.ts';

/** The name of the oldest segment, by which a log is found and locked. */
export const LOG_NAME = 'cache.aof';

/** What the files that lock a `cache.aof` start with. */
export const USUAL_STEM = 'aof';

/** How long an owner relies on having seen its lock's file. Checking then costs a busy writer 0.5%. */
export const LEASE_MS = 0.5;

/** These report a full backlog as a refusal, so a stopped owner's socket would pass for dead. */
const FILE_LOCK_PLATFORMS = ['darwin', 'freebsd', 'netbsd', 'openbsd'];

/** Where a log is locked: beside it, in files whose names start with `stem`. */
export interface Site {
  readonly logPath: string;
  readonly directory: string;
  readonly stem: string;
}

/** What one platform has to keep rivals out. */
export interface Hold {
  /** Whether rivals can still see it. */
  isInPlace(): boolean;
  /** Makes it visible again, blocking. Returns false if a rival has come meanwhile. */
  restore(): boolean;
  release(): void;
}

/** A log that is a link is also locked where it lies, since other links may lead there. */
export function sitesOf(directory: string, logPath: string): Site[] {
  return [...new Set([join(directory, LOG_NAME), logPath])].map(siteOf);
}

/** Whether the kernel has a file lock that Node can take. */
export function hasFileLocks(): boolean {
  return process.platform === 'win32' || FILE_LOCK_PLATFORMS.includes(process.platform);
}

/** The file that is locked, where the kernel has file locks. */
export function lockPathOf({ directory, stem }: Omit<Site, 'logPath'>): string {
  return join(directory, `${stem}-cache.lock`);
}

/** The error for a directory that an opener has with which no lock can be shared. */
export function inUseElsewhere(directory: string): CacheError {
  return new CacheError(
    'ERR_CACHE_LOCKED',
    `${directory} is in use on another machine, in another sandbox or through another mount, so it ` +
      'cannot be shared. Give each a directory of its own, and share through Redis.',
  );
}

function siteOf(logPath: string): Site {
  const name = basename(logPath);
  const stem = name === LOG_NAME ? USUAL_STEM : `${USUAL_STEM}.${crc32(name).toString(16)}`;
  return { logPath, directory: dirname(logPath), stem };
}
