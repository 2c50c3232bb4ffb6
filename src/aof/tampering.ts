// A log can lose its contents and keep its name: `: > cache.aof` and log rotation empty it, and `cp`
// puts another into it. Writes at its former end would go on succeeding, so its header is looked at too.

import { CacheError } from '../contract/errors.ts';
import { decodeHeader, MAX_HEADER_BYTES, saltOf } from './format/header.ts';
import type { LogFile } from './log-file.ts';
import type { Directory } from './platform/directory.ts';
import { readFully } from './reading/frame-reader.ts';

/** `'hollow'` has been written to since it was emptied, or has lost its first sector. */
export type Contents = 'own' | 'empty' | 'hollow' | 'foreign';

const head = Buffer.alloc(MAX_HEADER_BYTES);

/** What the file of `log` holds by now. One that is damaged, or cannot be read, is still its own. */
export function contentsOf({ file, header, firstFrame }: LogFile): Contents {
  try {
    if (file.read(head, 0, firstFrame, 0) === firstFrame && saltOf(head) === header.salt)
      return 'own';
    const found = head.subarray(0, readFully(file, head, head.length, 0));
    if (found.length === 0) return 'empty';
    if (found.subarray(0, firstFrame).every((byte) => byte === 0)) return 'hollow';
    const other = decodeHeader(found, '');
    return other?.intact === true && other.salt !== header.salt ? 'foreign' : 'own';
  } catch {
    return 'own';
  }
}

/** Fails unless `log` is the directory's, and may be rewritten. Returns what its file holds. */
export function assertNotReplaced(directory: Directory, log: LogFile): Contents {
  directory.assertHolds(log.file);
  const contents = contentsOf(log);
  if (contents === 'foreign') throw directory.replaced();
  return contents;
}

/** Fails unless the next open would find what is synced to `log`. */
export function assertIntact(directory: Directory, log: LogFile): void {
  if (assertNotReplaced(directory, log) === 'own') return;
  throw new CacheError(
    'ERR_CACHE_IO',
    `${directory.logPath} was emptied while the cache was open.`,
  );
}
